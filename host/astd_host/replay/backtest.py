"""Runs recorded units under a checking policy, which sees a unit only at the times it asks for."""

import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean

from astd_agent.forecast.checks import positive
from astd_agent.forecast.peers import MOST_PEERS, History
from astd_agent.forecast.tracker import Life
from astd_common.errors import InputError
from astd_host.replay.policies import (
    Decide,
    default_policy,
    fixed_policy,
    rate_policy,
    threshold_policy,
    watching_policy,
)
from astd_host.replay.records import Record, typical_life
from astd_host.replay.settings import ReplaySettings

MOST_CHECKS = 100_000
_SAFE_SHARE_MISSED = 0.01
_PHASES = 8
_INTERVAL_STEP = 1.06


@dataclass
class Run:
    """One unit under one policy. A failure is missed when no warning came `lead_time` before it."""

    checks: list[float] = field(default_factory=list)
    missed: bool = False
    false_alarms: int = 0
    due_at: float | None = None
    lives: list[Life | None] = field(default_factory=list, repr=False)


@dataclass(frozen=True, kw_only=True)
class PolicyOutcome:
    description: str
    units: int
    failures: int
    missed: int
    false_alarms: int
    checks: float
    # The age at the warning, over the age at which an unbroken watch would have given it.
    life_used: float | None
    # How often the 5 to 95 % interval held the true remaining life.
    coverage: float | None
    interval: float | None
    runs: list[Run] = field(repr=False)


def follow(record: Record, lead_time: float, decide: Decide, sound_below: float = 0.0) -> Run:
    """Check one unit until it is due, it is too late, or the record ends.

    A warning is false if the wear stays under `sound_below` until twice the lead time later. The unit then
    stays in service, and the alarm counts once for as long as it stands.
    """
    run = Run()
    age = 0.0
    was_due = False
    while len(run.checks) < MOST_CHECKS:
        run.missed = record.fails_at is not None and age > record.fails_at - lead_time
        if run.missed:
            run.checks.append(age)
        if run.missed or age > record.ages[-1]:
            return run
        due, wait, life = decide(age, record.value_at(age))
        run.checks.append(age)
        run.lives.append(life)
        if due and record.reaches(sound_below, age, age + 2 * lead_time):
            run.due_at = age
            return run
        if due and not was_due:
            run.false_alarms += 1
        was_due = due
        age += wait
    raise InputError(f"unit {record.name!r} would need over {MOST_CHECKS:,} checks; give longer intervals")


def longest_safe_interval(records: Sequence[Record], settings: ReplaySettings) -> tuple[float, float]:
    """Return the longest fixed interval that misses at most 1 % of the failures, and its checks a unit.

    Every shorter interval must be as safe. Both figures are over eight starting phases, to leave luck out.
    """
    life = typical_life(records)
    allowed = _SAFE_SHARE_MISSED * _PHASES * sum(record.fails_at is not None for record in records)
    starts = [(record, (step + 1) / _PHASES) for record in records for step in range(_PHASES)]
    failing = [(record, phase) for record, phase in starts if record.fails_at is not None]
    interval = life / 1000
    while interval * _INTERVAL_STEP < life:
        longer = interval * _INTERVAL_STEP
        if sum(_fixed_misses(record, settings, longer, phase) for record, phase in failing) > allowed:
            break
        interval = longer
    runs = (
        follow(one, settings.lead_time, fixed_policy(one, settings, interval, phase)) for one, phase in starts
    )
    return interval, fmean(len(run.checks) for run in runs)


def _fixed_misses(record: Record, settings: ReplaySettings, interval: float, phase: float) -> bool:
    """Return whether `follow` would find a miss. Searching back from the failure takes far fewer steps."""
    latest = (record.fails_at or 0.0) - settings.lead_time
    steps = range(int((latest - interval * phase) // interval), -1, -1)
    return not any(
        record.scale.level(record.value_at(age)) >= settings.maintain_at
        and record.reaches(settings.sound_below, age, age + 2 * settings.lead_time)
        for age in (interval * (phase + step) for step in steps)
    )


def peers_of(record: Record, histories: dict[Record, History], draw: random.Random) -> list[History]:
    """Return as many of the other units' histories as a rack would be given."""
    others = [history for other, history in histories.items() if other is not record]
    return draw.sample(others, min(MOST_PEERS, len(others)))


def summarise(
    description: str,
    records: Sequence[Record],
    runs: list[Run],
    settings: ReplaySettings,
    interval: float | None = None,
) -> PolicyOutcome:
    """Return a policy's figures over all its runs."""
    used = []
    held = []
    for record, run in zip(records, runs, strict=True):
        if run.due_at is not None:
            used.append(min(1.0, run.due_at / (record.worn_at(settings.maintain_at) or record.ages[-1])))
        for age, life in zip(run.checks[1:], run.lives[1:], strict=False):
            if record.fails_at and life:
                held.append(life[0] <= record.fails_at - age <= life[2])
    return PolicyOutcome(
        description=description,
        units=len(runs),
        failures=sum(record.fails_at is not None for record in records),
        missed=sum(run.missed for run in runs),
        false_alarms=sum(run.false_alarms for run in runs),
        checks=fmean(len(run.checks) for run in runs),
        life_used=fmean(used) if used else None,
        coverage=fmean(held) if held else None,
        interval=interval,
        runs=runs,
    )


def compare(
    units: Sequence[Record],
    settings: ReplaySettings,
    fixed_intervals: Sequence[float],
    progress: Callable[[int, int], None],
) -> dict[str, PolicyOutcome]:
    """Return every policy's outcome, by name. `progress` hears of the runs done and the runs in all."""
    histories: dict[Record, History] = {unit: unit.as_peer(settings.maintain_at) for unit in units}
    draw = random.Random(0)
    policies: dict[str, tuple[str, Callable[[Record], Decide]]] = {
        "default": ("ASTD, each unit alone", lambda unit: default_policy(unit, settings)),
        "default-with-peers": (
            "ASTD, knowing the other units",
            lambda unit: default_policy(unit, settings, peers_of(unit, histories, draw)),
        ),
        "watched": ("ASTD, watching every reading", lambda unit: watching_policy(unit, settings)),
        "threshold": ("a plain threshold alarm", lambda unit: threshold_policy(unit, settings)),
        "paper": ("interval = tolerance / wear rate", lambda unit: rate_policy(unit, settings, False)),
        "remaining-margin": (
            "interval = margin left / wear rate",
            lambda unit: rate_policy(unit, settings, True),
        ),
    }
    if len(units) < 2:
        del policies["default-with-peers"]
    intervals = {"longest-safe-fixed": longest_safe_interval(units, settings)[0]}
    intervals |= {f"fixed-{n}": positive("interval", length) for n, length in enumerate(fixed_intervals, 1)}
    for name, length in intervals.items():
        words = "a fixed interval" if name.startswith("fixed") else "the longest safe fixed interval"
        policies[name] = words, partial(fixed_policy, settings=settings, interval=length)
    outcomes: dict[str, PolicyOutcome] = {}
    for name, (description, policy) in policies.items():
        runs = []
        for unit in units:
            runs.append(follow(unit, settings.lead_time, policy(unit), settings.sound_below))
            progress(len(outcomes) * len(units) + len(runs), len(policies) * len(units))
        outcomes[name] = summarise(description, units, runs, settings, intervals.get(name))
    # An alarm makes no checks: it looks at every reading until it trips.
    alarm = outcomes["threshold"]
    looks = (
        bisect_right(one.ages, run.due_at or one.ages[-1]) for one, run in zip(units, alarm.runs, strict=True)
    )
    return outcomes | {"threshold": replace(alarm, checks=fmean(looks))}
