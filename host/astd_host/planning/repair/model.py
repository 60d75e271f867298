"""Splitting a repair between inspection and diagnosis (Sakovych, Hyrenko). Times are minutes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from astd_common.errors import SettingError
from astd_host.planning.shared.model.bounds import AMOUNT, CHANCE, POSITIVE, Bounds, check_fields
from astd_host.planning.shared.model.numerics import Floats, Indices

Search = Literal["joint", "zone"]
SEARCHES: tuple[Search, ...] = ("joint", "zone")
ELEMENTS = Bounds(3, 1e9, whole=True)
DEFECTS = Bounds(1, 100_000, whole=True)
VISIBLE = Bounds(0, 1e9, whole=True)
GROWTH = Bounds(1, 1000)
# The method is meant for units in which up to this share of the elements is defective.
LIGHT_DAMAGE = 0.1


@dataclass(frozen=True, kw_only=True)
class RepairJob:
    """A unit with many defects, and the crew that repairs it.

    Inspection goes in rounds, in each of which every member of the crew finds one defect. Each round takes
    `growth` times as long as the one before, and at most `visible` defects can be found so. Diagnosis finds
    the rest by checks with an instrument. `check_reliability` is the chance that a check is read correctly,
    and `instrument_reliability` the chance that the instrument is sound.
    """

    elements: int
    defects: int
    crew: int
    check_reliability: float
    instrument_reliability: float
    first_defect_time: float
    growth: float
    check_time: float
    fix_time: float
    visible: int | None = None

    def __post_init__(self) -> None:
        check_fields(self, elements=ELEMENTS, defects=DEFECTS, crew=DEFECTS, visible=VISIBLE, growth=GROWTH)
        check_fields(self, check_reliability=CHANCE, instrument_reliability=CHANCE)
        check_fields(self, first_defect_time=AMOUNT, check_time=AMOUNT, fix_time=AMOUNT)
        if 2 * self.defects >= self.elements:
            raise SettingError(
                "defects",
                f"{self.defects:,} is too many for {self.elements:,} elements: the method is meant for up "
                "to 10 % of them, and fails from half; check both numbers",
            )
        if self.crew > self.defects:
            raise SettingError(
                "crew",
                f"{self.crew:,} is more than there are defects, and the method gives each member "
                f"one to diagnose; plan for a crew of {self.defects:,} at most",
            )

    @property
    def most_found(self) -> int:
        """Return the most defects that inspection may find. The method leaves each member one to diagnose."""
        by_method = self.defects - self.crew
        return by_method if self.visible is None else min(by_method, self.visible)


@dataclass(frozen=True)
class Stages:
    """How long each stage takes if inspection finds `found` defects, and diagnosis the rest."""

    found: int
    inspection: float
    diagnosis: float
    total: float


@dataclass(frozen=True)
class Diagnosis:
    """The paper's n, K and P: the `groups` that the elements are searched in, the `checks` with an
    instrument, and the chance that one run of them ends in the right diagnosis."""

    groups: float
    checks: float
    right_chance: float


def diagnosis_of(job: RepairJob, search: Search, found: int) -> Diagnosis:
    """Return the figures of the diagnosis that follows when inspection has found `found` defects."""
    groups, checks, right_chance = _diagnosis_figures(job, search, np.array([job.defects - found]))
    return Diagnosis(groups.item(), checks.item(), right_chance.item())


def repair_curve(job: RepairJob, search: Search) -> list[Stages]:
    """Return every split from 0 found on, except those whose time is not finite."""
    found, inspection, diagnosis = _times(job, search)
    columns = (found, inspection, diagnosis, inspection + diagnosis)
    return [Stages(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def best_split(job: RepairJob, search: Search) -> Stages:
    """Return the split with the shortest repair."""
    found, inspection, diagnosis = _times(job, search)
    totals = inspection + diagnosis
    best = totals.argmin()
    return Stages(int(found[best]), float(inspection[best]), float(diagnosis[best]), float(totals[best]))


def _times(job: RepairJob, search: Search) -> tuple[Indices, Floats, Floats]:
    """Return each number that inspection may find, with the times of inspection and of diagnosis."""
    found = np.arange(job.most_found + 1)
    left = job.defects - found
    rounds = found / job.crew
    _, checks, right_chance = _diagnosis_figures(job, search, left)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        log_growth = math.log(job.growth)
        # The geometric sum 1 + g + g^2 + ... over the rounds.
        growth_sum = np.expm1(rounds * log_growth) / math.expm1(log_growth) if log_growth else rounds
        finding = job.first_defect_time * growth_sum if job.first_defect_time else 0
        inspection = finding + rounds * job.fix_time
        # A diagnosis is repeated until it is right.
        diagnosis = (job.check_time * checks + left * job.fix_time / job.crew) / right_chance
        finite = np.isfinite(inspection + diagnosis)
    if not finite.any():
        raise SettingError(
            "check-reliability", "with checks read correctly so seldom, diagnosis never ends; raise it"
        )
    return found[finite], inspection[finite], diagnosis[finite]


def _diagnosis_figures(job: RepairJob, search: Search, left: Indices) -> tuple[Floats, Floats, Floats]:
    """Return the figures of a Diagnosis for each number of defects `left`.

    In a joint search the whole crew works on one group of elements at a time. In a zone search each member
    searches a zone alone. `checks` counts the whole diagnosis, and `readings` the way to one defect.
    """
    crew = job.crew
    elements = job.elements
    if search == "joint":
        groups = crew * left * (elements / (elements - left)) / math.log(crew + 1)
        depth = 1 + np.log(elements / groups) / math.log(crew + 1)
        checks = left * depth + (groups - crew - 1) / crew
        readings = crew * depth
    else:
        per_zone = left / crew
        groups = per_zone * elements / (elements - left)
        checks = 2 * (per_zone - 1) + per_zone * np.log2(elements / left - 1)
        readings = 1 + checks / per_zone
    # A diagnosis is right only if all of its readings are.
    return groups, checks, job.instrument_reliability * job.check_reliability**readings


def estimate_growth(repairs: Sequence[Sequence[tuple[int, float]]]) -> float:
    """Return the growth g from past repairs, each given as (round, its time).

    One repair gives (t_r / t_1) ** (1 / (r - 1)); several are pooled by the rounds that they span.
    """
    steps = 0
    log_ratio = 0.0
    for rounds in filter(None, repairs):
        for _, time in rounds:
            POSITIVE.check("round-times", time)
        first_round, first_time = min(rounds)
        last_round, last_time = max(rounds)
        steps += last_round - first_round
        log_ratio += math.log(last_time / first_time)
    if not steps:
        raise SettingError("round-times", "growth needs the times of at least two rounds of one repair")
    return math.exp(log_ratio / steps)
