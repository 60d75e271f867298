"""Splitting a repair between inspection and diagnosis (Sakovych, Hyrenko). Times are minutes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from astd_common.errors import InputError, SettingError
from astd_host.planning.shared.model.bounds import AMOUNT, CHANCE, POSITIVE, Bounds, check_fields
from astd_host.planning.shared.model.numerics import Floats, Indices

Search = Literal["joint", "zone"]
SEARCHES: tuple[Search, ...] = ("joint", "zone")
ELEMENTS = Bounds(3, 1e9, whole=True)
DEFECTS = Bounds(1, 100_000, whole=True)
VISIBLE = Bounds(0, 1e9, whole=True)
GROWTH = Bounds(1, 1000)
LIGHT_DAMAGE = 0.1


@dataclass(frozen=True, kw_only=True)
class RepairJob:
    """`visible` caps the defects that inspection can find."""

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
        by_method = self.defects - self.crew
        return by_method if self.visible is None else min(by_method, self.visible)


@dataclass(frozen=True)
class Stages:
    """The times when inspection finds `found` defects, and diagnosis the rest."""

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
    return Diagnosis(*(figure.item() for figure in _search(job, search, np.array([job.defects - found]))))


def repair_curve(job: RepairJob, search: Search) -> list[Stages]:
    """Every split from 0 found on, but for those whose time is too large to write down."""
    found, inspection, diagnosis = _times(job, search)
    columns = (found, inspection, diagnosis, inspection + diagnosis)
    return [Stages(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def best_split(job: RepairJob, search: Search) -> Stages:
    found, inspection, diagnosis = _times(job, search)
    at = (inspection + diagnosis).argmin()
    first, second = float(inspection[at]), float(diagnosis[at])
    return Stages(int(found[at]), first, second, first + second)


def _times(job: RepairJob, search: Search) -> tuple[Indices, Floats, Floats]:
    found = np.arange(job.most_found + 1)
    left = job.defects - found
    rounds = found / job.crew
    _, checks, right = _search(job, search, left)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        slowing = math.log(job.growth)
        looks = np.expm1(rounds * slowing) / math.expm1(slowing) if slowing else rounds
        inspection = (job.first_defect_time * looks if job.first_defect_time else 0) + rounds * job.fix_time
        diagnosis = (job.check_time * checks + left * job.fix_time / job.crew) / right
        finite = np.isfinite(inspection + diagnosis)
    if not finite.any():
        raise InputError(
            "with checks read correctly so seldom, diagnosis never ends; raise --check-reliability"
        )
    return found[finite], inspection[finite], diagnosis[finite]


def _search(job: RepairJob, search: Search, left: Indices) -> tuple[Floats, Floats, Floats]:
    """The figures of a Diagnosis, for each number of defects `left`. All its `readings` must be right."""
    crew, elements, each = job.crew, job.elements, left / job.crew
    if search == "joint":
        groups = crew * left * (elements / (elements - left)) / math.log(crew + 1)
        depth = 1 + np.log(elements / groups) / math.log(crew + 1)
        checks, readings = left * depth + (groups - crew - 1) / crew, crew * depth
    else:
        groups = each * elements / (elements - left)
        checks = 2 * (each - 1) + each * np.log2(elements / left - 1)
        readings = 1 + checks / each
    return groups, checks, job.instrument_reliability * job.check_reliability**readings


def estimate_growth(repairs: Sequence[Sequence[tuple[int, float]]]) -> float:
    """g from past repairs, each given as (round, its time).

    One repair gives (t_r / t_1) ** (1 / (r - 1)); several are pooled by the rounds that they span.
    """
    for _, time in (entry for rounds in repairs for entry in rounds):
        POSITIVE.check("round-times", time)
    ends = [(min(rounds), max(rounds)) for rounds in repairs if rounds]
    steps = sum(last[0] - first[0] for first, last in ends)
    if not steps:
        raise SettingError("round-times", "growth needs the times of at least two rounds of one repair")
    return math.exp(sum(math.log(last[1] / first[1]) for first, last in ends) / steps)
