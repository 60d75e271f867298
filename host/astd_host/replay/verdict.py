"""What a replay shows, and what it cannot show, in words."""

from bisect import bisect_right
from statistics import median

from scipy.special import betaincinv

from astd_common.wording import counted, listed, percent
from astd_host.replay.records import typical_life
from astd_host.replay.trial import Trial

_FEW_FAILURES = 5
_FEW_READINGS = 8
_CONFIDENCE = 0.95
_EARLY = 0.8

_NO_LIFE = "no expected life (--expected-life would save it checks)"


def verdict(trial: Trial) -> str:
    outcome, safe = trial.default, trial.outcomes["longest-safe-fixed"]
    checks = f"{outcome.checks:,.1f} checks a unit"
    if not outcome.failures:
        return (
            "This history cannot show whether ASTD warns in time, as no unit in it reaches the limit; "
            f"ASTD would have made {checks}."
        )
    failures = counted(outcome.failures, "failure")
    if outcome.missed:
        return f"ASTD would have warned too late for {outcome.missed:,} of {failures}, with {checks}."
    which = {1: "the one failure", 2: "both failures"}.get(outcome.failures, f"all {failures}")
    rival = "where no fixed interval was safe"
    if not safe.missed:
        rival = f"against {safe.checks:,.1f} for the longest safe fixed interval"
    doubt = ", but so few failures prove little" if outcome.failures < _FEW_FAILURES else ""
    return f"ASTD would have warned in time for {which}, with {checks} {rival}{doubt}."


def most_missed(missed: int, failures: int) -> float:
    """The one-sided Clopper-Pearson bound on the share that would be missed among many such units."""
    return float(betaincinv(missed + 1, failures - missed, _CONFIDENCE)) if missed < failures else 1.0


def cautions(trial: Trial) -> list[str]:
    outcome = trial.default
    if not outcome.failures:
        return [_without_failures(trial)]
    found = _on_misses(trial)
    if outcome.life_used is not None and outcome.life_used < _EARLY:
        found.append(
            f"The warnings came early, at {percent(outcome.life_used, 2)} of the usable life on average. "
            "Noisy readings can do that; the agent, unlike a replay, reads a doubtful value again."
        )
    found.append(
        f"From {counted(outcome.failures, 'failure')}, the share missed among many such units could "
        f"be as high as {percent(most_missed(outcome.missed, outcome.failures), 2)} "
        f"({percent(_CONFIDENCE)} confidence)."
    )
    readings = median(
        bisect_right(one.ages, one.fails_at) for one in trial.records if one.fails_at is not None
    )
    if readings < _FEW_READINGS:
        found.append(
            f"A typical unit has only {counted(readings, 'reading')} before it fails. The straight lines "
            "between them hide noise and jumps, which flatters every policy."
        )
    return found


def _without_failures(trial: Trial) -> str:
    highest = max(max(record.levels) for record in trial.records)
    if highest >= 1:
        return "Only lone readings pass the limit; a failure is counted when three in five neighbours do."
    return (
        f"The most worn unit gets {percent(highest, 2)} of the way to the limit. To put the forecast "
        "to a test, replay with a limit near enough to nominal that several units pass it."
    )


def _on_misses(trial: Trial) -> list[str]:
    plan, sudden, late = trial.plan, list[str](), list[str]()
    for record, run in trial.units():
        if run.missed:
            room = (record.fails_at or 0.0) - (record.worn_at(plan.maintain_at) or 0.0)
            (sudden if room < plan.lead_time + plan.min_interval else late).append(record.name)
    found = []
    if late:
        found.append(f"Too late for {_units(late)}. Try a lower --risk or a shorter --max-interval.")
    if sudden:
        found.append(
            f"Too late for {_units(sudden)}, which went from the maintenance level to the limit "
            "faster than the notice asked for. Try a lower --maintain-at."
        )
    return found


def _units(names: list[str]) -> str:
    return f"unit{'s' * (len(names) > 1)} {listed(names, 6)}"


def assumptions(trial: Trial) -> list[str]:
    plan, describe = trial.plan, trial.timeline.describe
    readings = sum(len(record.ages) for record in trial.records)
    chosen = {"lead_time", "min_interval", "max_interval"} - trial.given
    flags = listed(f"--{key.replace('_', '-')}" for key in sorted(chosen))
    life = describe(typical_life(trial.records))
    known = f"an expected life of {describe(plan.expected_life)}" if plan.expected_life else _NO_LIFE
    return [
        f"{counted(len(trial.records), 'unit')} with {counted(readings, 'reading')}. A policy sees a "
        "unit only when it checks it, on straight lines between the readings; nothing is watched in between.",
        f"Maintenance is due {percent(plan.maintain_at)} of the way to the limit. "
        f"A warning is in time if it comes {describe(plan.lead_time)} before the limit. "
        f"Checks are from {describe(plan.min_interval)} to {describe(plan.max_interval)} apart.",
        *([f"The units' typical life is {life}; it gave the defaults of {flags}."] if chosen else []),
        f"ASTD is given {known}, and a risk of {percent(plan.risk)}.",
    ]
