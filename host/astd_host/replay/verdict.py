"""What a replay shows, and what it cannot show, in words."""

from bisect import bisect_right
from statistics import median

from scipy.special import betaincinv

from astd_common.wording import counted, listed, percent
from astd_host.replay.backtest import PolicyOutcome
from astd_host.replay.records import Record, typical_life
from astd_host.replay.trial import Trial

_FEW_FAILURES = 5
_FEW_READINGS = 8
_CONFIDENCE = 0.95
_EARLY = 0.8

_NO_LIFE = "no expected life (--expected-life would save it checks)"


def verdict(trial: Trial) -> str:
    """Return the answer to whether ASTD would have warned in time."""
    if _is_in_service(trial):
        return f"{_on_watching(trial)} {_on_schedule(trial)}"
    outcomes = [trial.outcomes[name] for name in ("default", "watched", "threshold")]
    if any(outcome.missed or outcome.false_alarms for outcome in outcomes):
        return f"{_on_schedule(trial)} {_on_watching(trial)}"
    return _on_schedule(trial)


def _is_in_service(trial: Trial) -> bool:
    """Return whether the settings show that the first question is about false alarms on a rack."""
    return bool(trial.settings.conditions or trial.settings.must_last)


def _on_schedule(trial: Trial) -> str:
    outcome = trial.default
    checks = f"{outcome.checks:,.1f} checks a unit"
    if outcome.false_alarms:
        checks += f" (and {_false_alarms(outcome)})"
    if not outcome.failures:
        return (
            "This history cannot show whether ASTD warns in time, as no unit in it reaches the limit. "
            f"It would have made {checks}. If ASTD watched these units, try astd review."
        )
    if outcome.missed:
        return f"From its checks alone, ASTD would have {_warned(outcome)}, with {checks}."
    doubt = ", but so few failures prove little" if outcome.failures < _FEW_FAILURES else ""
    lead = "From its checks alone, " if _is_in_service(trial) else ""
    outcomes = f"{_warned(outcome)}, with {checks} {_on_rival(trial)}"
    return f"{lead}ASTD would have {outcomes}{doubt}.{_on_peers(trial)}"


def _on_rival(trial: Trial) -> str:
    """Return how the user's own interval did, or if there is none, the best that hindsight finds."""
    if trial.own_intervals:
        own = trial.own_intervals[0]
        every = trial.timeline.describe(own.interval or 0.0)
        return f"against {own.checks:,.1f} for a check every {every}, which missed {own.missed or 'none'}"
    safe = trial.outcomes["longest-safe-fixed"]
    if safe.missed:
        return "where no fixed interval was safe"
    return f"against {safe.checks:,.1f} checks for the longest safe fixed interval"


def _on_peers(trial: Trial) -> str:
    alone = trial.default
    peers = trial.outcomes.get("default-with-peers")
    if (
        peers is None
        or peers.missed
        or peers.false_alarms > alone.false_alarms
        or peers.checks >= alone.checks
    ):
        return ""
    return f" Knowing how the other units wore, it would have needed only {peers.checks:,.1f}."


def _on_watching(trial: Trial) -> str:
    watched = trial.outcomes["watched"]
    alarm = trial.outcomes["threshold"]
    ours = f"raised {_false_alarms(watched)}"
    theirs = f"raised {_false_alarms(alarm)}"
    if watched.failures:
        ours = f"{_warned(watched)} and {ours}"
        theirs = f"missed {alarm.missed or 'none'} and {theirs}"
    return f"Watching every reading, ASTD would have {ours}; a plain threshold alarm would have {theirs}."


def _warned(outcome: PolicyOutcome) -> str:
    failures = counted(outcome.failures, "failure")
    which = {1: "the one failure", 2: "both failures"}.get(outcome.failures, f"all {failures}")
    if 0 < outcome.missed < outcome.failures:
        which = f"{outcome.missed:,} of {failures}"
    return f"warned {'too late' if outcome.missed else 'in time'} for {which}"


def _false_alarms(outcome: PolicyOutcome) -> str:
    return counted(outcome.false_alarms, "false alarm") if outcome.false_alarms else "no false alarm"


def most_missed(missed: int, failures: int) -> float:
    """Return the one-sided Clopper-Pearson bound on the share missed among many such units."""
    return float(betaincinv(missed + 1, failures - missed, _CONFIDENCE)) if missed < failures else 1.0


def cautions(trial: Trial) -> list[str]:
    """Return what went wrong, what to try, and how far the result can be trusted."""
    outcome = trial.default
    if not outcome.failures:
        return [_without_failures(trial), *_on_false_alarms(trial)]
    found = _on_misses(trial) + _on_false_alarms(trial)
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
            "between them hide noise and jumps, which makes every policy look better."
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
    settings = trial.settings
    sudden = []
    quick = []
    late = []
    needed = settings.lead_time + settings.min_interval + settings.must_last
    for record, run in trial.units():
        if not run.missed:
            continue
        if _time_to_failure(record, min(0.5, settings.maintain_at)) < needed:
            sudden.append(record.name)
        elif _time_to_failure(record, settings.maintain_at) < needed:
            quick.append(record.name)
        else:
            late.append(record.name)
    found = []
    if late:
        found.append(f"Too late for {_units(late)}. Try a lower --risk or a shorter --max-interval.")
    if sudden:
        found.append(
            f"Too late for {_units(sudden)}, which failed suddenly, from under half of the way to the limit. "
            "No forecast of wear can warn of that."
        )
    if quick:
        found.append(
            f"Too late for {_units(quick)}, which went from the maintenance level to the limit "
            "faster than the notice asked for. Try a lower --maintain-at."
        )
    return found


def _time_to_failure(record: Record, level: float) -> float:
    return (record.fails_at or 0.0) - (record.worn_at(level) or 0.0)


def _on_false_alarms(trial: Trial) -> list[str]:
    settings = trial.settings
    runs = trial.outcomes["watched"].runs
    names = [one.name for one, run in zip(trial.records, runs, strict=True) if run.false_alarms]
    if not names:
        return []
    gap = median(one.ages[-1] / (len(one.ages) - 1) for one in trial.records)
    advice = "a longer --must-last" if settings.must_last else "--must-last"
    advice = f"If brief excursions cause them, give {advice}"
    if settings.must_last < 2 * gap:
        advice += f"; it must span two readings, which are about {trial.timeline.describe(gap)} apart"
    if not settings.conditions:
        advice += ". If the readings follow the temperature or the load, give --condition"
    return [f"ASTD's false alarms were for {_units(names)}. {advice}."]


def _units(names: list[str]) -> str:
    return f"{'units' if len(names) > 1 else 'unit'} {listed(names, 6)}"


def assumptions(trial: Trial) -> list[str]:
    """Return the settings and simplifications that the result rests on."""
    settings = trial.settings
    describe = trial.timeline.describe
    readings = sum(len(record.ages) for record in trial.records)
    chosen = {"lead_time", "min_interval", "max_interval"} - trial.given
    flags = listed(f"--{key.replace('_', '-')}" for key in sorted(chosen))
    life = describe(typical_life(trial.records))
    known = f"an expected life of {describe(settings.expected_life)}" if settings.expected_life else _NO_LIFE
    return [
        f"{counted(len(trial.records), 'unit')} with {counted(readings, 'reading')}. Between readings, a "
        "unit's value is taken to follow a straight line. Most policies see it only at their checks.",
        f"Maintenance is due {percent(settings.maintain_at)} of the way to the limit. "
        f"A warning is in time if it comes {describe(settings.lead_time)} before the limit, "
        f"and false if the unit is less than {percent(settings.sound_below)} of the way there. "
        f"Checks are from {describe(settings.min_interval)} to {describe(settings.max_interval)} apart.",
        *([f"The units' typical life is {life}; it gave the defaults of {flags}."] if chosen else []),
        *_on_service(trial),
        f"ASTD is given {known}, and a risk of {percent(settings.risk)}.",
    ]


def _on_service(trial: Trial) -> list[str]:
    settings = trial.settings
    found = []
    if settings.conditions:
        references = listed(f"{name} = {value:g}" for name, value in settings.conditions.items())
        found.append(
            f"The limits hold at {references}. ASTD learns the effect on the readings as it goes. The true "
            "wear, by which all policies are judged, is corrected afterwards from each unit's whole record."
        )
    if settings.must_last:
        found.append(
            f"ASTD counts a level once it has held for {trial.timeline.describe(settings.must_last)}."
        )
    return found
