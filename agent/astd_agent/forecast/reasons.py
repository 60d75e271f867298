"""Why the next check comes when it does, in words that follow a parameter's name."""

from astd_agent.forecast.outlook import Cause
from astd_agent.forecast.settings import Limits

_CAUSES: dict[Cause, str] = {
    "new": "its rate of wear is not yet known",
    "slow": "it shows little wear for now, but faster wear could set in",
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
    if is_due:
        is_early = level < limits.maintain_at
        return (
            "it may reach its limit within the lead time" if is_early else "it is past its maintenance level"
        )
    if wait >= limits.max_interval:
        return "nothing calls for a check before max_interval"
    return _CAUSES[cause]
