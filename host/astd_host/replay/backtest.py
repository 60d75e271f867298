"""Runs recorded units under a checking policy, which sees a unit only at the times it asks for."""

import random
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from statistics import fmean
from typing import Any, Self

from astd_agent.forecast.checks import positive
from astd_agent.forecast.peers import MOST_PEERS, History
from astd_agent.forecast.settings import DEFAULT_RISK, SHORTEST
from astd_agent.forecast.tracker import Life, Tracker
from astd_common.durations import LONGEST, YEAR
from astd_common.errors import InputError
from astd_host.replay.records import Record, typical_life

MOST_CHECKS = 100_000
_SAFE_SHARE_MISSED = 0.01
_PHASES = 8

# From an age and the value read then: is maintenance due, how long to wait, and the life forecast.
Decide = Callable[[float, float], tuple[bool, float, Life | None]]


@dataclass(frozen=True, kw_only=True)
class ReplaySettings:
    """The settings that all policies share; each means what `Tracker` takes it to mean."""

    min_interval: float
    max_interval: float
    lead_time: float = 0.0
    maintain_at: float = 0.8
    expected_life: float | None = None
    risk: float = DEFAULT_RISK
    seasons: int = 4
    season_period: float = YEAR
    kind: str = "electronic"

    def __post_init__(self) -> None:
        Tracker(nominal=0, limit=1, **asdict(self))

    @classmethod
    def suited_to(cls, records: Sequence[Record], **given: Any) -> Self:
        """Intervals and notice in proportion to the units' life, where they are not `given`."""
        life = typical_life(records)
        shortest = given.get("min_interval", max(SHORTEST, min(life / 400, given.get("max_interval", life))))
        longest = min(LONGEST, max(life, shortest))
        suited = {"min_interval": shortest, "max_interval": longest, "lead_time": life / 100}
        return cls(**suited | given)


@dataclass
class Run:
    """One unit under one policy. A failure is missed when no warning came `lead_time` before it."""

    checks: list[float] = field(default_factory=list)
    missed: bool = False
    due_at: float | None = None
    lives: list[Life | None] = field(default_factory=list, repr=False)


@dataclass(frozen=True, kw_only=True)
class PolicyOutcome:
    description: str
    units: int
    failures: int
    missed: int
    checks: float
    # The age at the warning, over the age at which an unbroken watch would have given it.
    life_used: float | None
    # How often the 5 to 95 % interval held the true remaining life, and the quantiles' pinball loss.
    coverage: float | None
    loss: float | None
    interval: float | None
    runs: list[Run] = field(repr=False)


def follow(record: Record, lead_time: float, decide: Decide) -> Run:
    """Checks one unit until it is due, it is too late, or the record ends."""
    run, age = Run(), 0.0
    while len(run.checks) < MOST_CHECKS:
        run.missed = record.fails_at is not None and age > record.fails_at - lead_time
        if run.missed:
            run.checks.append(age)
        if run.missed or age > record.ages[-1]:
            return run
        due, wait, life = decide(age, record.value_at(age))
        run.checks.append(age)
        run.lives.append(life)
        if due:
            run.due_at = age
            return run
        age += wait
    raise InputError(f"unit {record.name!r} would need over {MOST_CHECKS:,} checks; give longer intervals")


def _tracker(record: Record, plan: ReplaySettings, peers: Sequence[History] = ()) -> Tracker:
    return Tracker(**record.scale.arguments(), **asdict(plan), peers=peers)


def default_policy(record: Record, plan: ReplaySettings, peers: Sequence[History] = ()) -> Decide:
    tracker = _tracker(record, plan, peers)

    def decide(age: float, value: float) -> tuple[bool, float, Life | None]:
        seen = tracker.observe(record.start + age, value)
        return seen.due, seen.next_check - (record.start + age), seen.life

    return decide


def rate_policy(record: Record, plan: ReplaySettings, counts_wear: bool) -> Decide:
    """The paper's eq. (4), `maintain_at / rate`; or with `counts_wear`, `(maintain_at - u) / rate`."""
    tracker = _tracker(record, plan)

    def decide(age: float, value: float) -> tuple[bool, float, None]:
        seen = tracker.observe(record.start + age, value)
        margin = plan.maintain_at - (seen.u if counts_wear else 0)
        # With no rate to divide by, both fall back on the default's cautious start.
        wait = margin / seen.rate if age and seen.rate > 0 else seen.next_check - (record.start + age)
        return seen.u >= plan.maintain_at, min(plan.max_interval, max(plan.min_interval, wait)), None

    return decide


def fixed_policy(record: Record, plan: ReplaySettings, interval: float, phase: float = 1.0) -> Decide:
    level = record.scale.level
    return lambda age, value: (level(value) >= plan.maintain_at, interval * (1 if age else phase), None)


def longest_safe_interval(records: Sequence[Record], plan: ReplaySettings) -> tuple[float, float]:
    """In hindsight, the longest fixed interval that misses at most 1 % of the failures, as does every
    shorter one, and its checks a unit. Both are taken over eight starting phases, to leave luck out."""
    life = typical_life(records)
    allowed = _SAFE_SHARE_MISSED * _PHASES * sum(record.fails_at is not None for record in records)
    starts = [(record, (step + 1) / _PHASES) for record in records for step in range(_PHASES)]
    failing = [(record, phase) for record, phase in starts if record.fails_at is not None]
    interval = life / 1000
    while interval * 1.06 < life:
        longer = interval * 1.06
        if sum(_fixed_misses(record, plan, longer, phase) for record, phase in failing) > allowed:
            break
        interval = longer
    runs = (follow(one, plan.lead_time, fixed_policy(one, plan, interval, phase)) for one, phase in starts)
    return interval, fmean(len(run.checks) for run in runs)


def _fixed_misses(record: Record, plan: ReplaySettings, interval: float, phase: float) -> bool:
    """As `follow` would find, but from the failure backward, where the warning is a step or two away."""
    latest = (record.fails_at or 0.0) - plan.lead_time
    steps = range(int((latest - interval * phase) // interval), -1, -1)
    return not any(record.level_at(interval * (phase + step)) >= plan.maintain_at for step in steps)


def peers_of(record: Record, histories: dict[Record, History], draw: random.Random) -> list[History]:
    others = [history for other, history in histories.items() if other is not record]
    return draw.sample(others, min(MOST_PEERS, len(others)))


def summarise(
    description: str,
    records: Sequence[Record],
    runs: list[Run],
    plan: ReplaySettings,
    interval: float | None = None,
) -> PolicyOutcome:
    used, held, losses = [], [], []
    for record, run in zip(records, runs, strict=True):
        if run.due_at is not None:
            used.append(min(1.0, run.due_at / (record.worn_at(plan.maintain_at) or record.ages[-1])))
        for age, life in zip(run.checks[1:], run.lives[1:], strict=False):
            if record.fails_at and life:
                truth = record.fails_at - age
                held.append(life[0] <= truth <= life[2])
                losses.append(min(1.0, _pinball(life, truth) / record.fails_at))
    return PolicyOutcome(
        description=description,
        units=len(runs),
        failures=sum(record.fails_at is not None for record in records),
        missed=sum(run.missed for run in runs),
        checks=fmean(len(run.checks) for run in runs),
        life_used=fmean(used) if used else None,
        coverage=fmean(held) if held else None,
        loss=fmean(losses) if losses else None,
        interval=interval,
        runs=runs,
    )


def _pinball(quantiles: Life, truth: float) -> float:
    errors = (truth - quantile for quantile in quantiles)
    return fmean(max(p * error, (p - 1) * error) for p, error in zip((0.05, 0.5, 0.95), errors, strict=True))


def compare(
    units: Sequence[Record],
    plan: ReplaySettings,
    fixed_intervals: Sequence[float],
    progress: Callable[[int, int], None],
) -> dict[str, PolicyOutcome]:
    """Every policy's outcome, by name. `progress` hears of the runs done and the runs in all."""
    histories: dict[Record, History] = {unit: unit.as_peer(plan.maintain_at) for unit in units}
    draw = random.Random(0)
    policies: dict[str, tuple[str, Callable[[Record], Decide]]] = {
        "default": ("ASTD, each unit alone", lambda unit: default_policy(unit, plan)),
        "default-with-peers": (
            "ASTD, knowing the other units",
            lambda unit: default_policy(unit, plan, peers_of(unit, histories, draw)),
        ),
        "paper": ("threshold / rate, as in the paper", lambda unit: rate_policy(unit, plan, False)),
        "remaining-margin": ("remaining margin / rate", lambda unit: rate_policy(unit, plan, True)),
    }
    if len(units) < 2:
        del policies["default-with-peers"]
    intervals = {"longest-safe-fixed": longest_safe_interval(units, plan)[0]}
    intervals |= {f"fixed-{n}": positive("interval", length) for n, length in enumerate(fixed_intervals, 1)}
    for name, length in intervals.items():
        words = "a fixed interval" if name.startswith("fixed") else "the longest safe fixed interval"
        policies[name] = words, partial(fixed_policy, plan=plan, interval=length)
    outcomes: dict[str, PolicyOutcome] = {}
    for name, (description, policy) in policies.items():
        runs = []
        for unit in units:
            runs.append(follow(unit, plan.lead_time, policy(unit)))
            progress(len(outcomes) * len(units) + len(runs), len(policies) * len(units))
        outcomes[name] = summarise(description, units, runs, plan, intervals.get(name))
    return outcomes
