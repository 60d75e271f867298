"""Why the next check comes when it does, in words that follow a parameter's name."""

from astd_agent.prognosis.outlook import Cause
from astd_agent.prognosis.settings import Limits

_CAUSES: dict[Cause, str] = {
    "new": "its rate of wear is not yet known",
    "slow": "it wears slowly or not at all, but faster wear could set in",
    "rate": "it wears steadily, and could speed up",
    "speeding": "its wear is speeding up",
    "jump": "it jumped at the last reading",
    "noise": "its level is uncertain beside the margin that is left",
    "peers": "it wears as other units did",
    "unlike peers": "it wears unlike other units, so its own readings count most",
}


def reason(level: float, cause: Cause, wait: float, is_due: bool, limits: Limits) -> str:
    if level >= 1:
        return "it is at or past its limit"
    why = _CAUSES[cause]
    if is_due and level < limits.maintain_at:
        why = "it may reach the limit within the lead time"
    elif wait >= limits.max_interval:
        why = "nothing calls for a check before max_interval"
    return f"{level:.0%} of the way to its limit; {why}"
