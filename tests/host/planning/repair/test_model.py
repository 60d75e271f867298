import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.errors import InputError
from astd_host.planning import RepairJob, best_split, repair_curve
from astd_host.planning.repair.model import SEARCHES, diagnosis_of, estimate_growth

EXAMPLE = RepairJob(
    elements=1000,
    defects=50,
    crew=4,
    check_reliability=0.99,
    instrument_reliability=0.95,
    first_defect_time=1,
    growth=1.3,
    check_time=1,
    fix_time=3,
)


@pytest.mark.parametrize(
    ("search", "found", "expected"),
    [
        ("joint", 32, (47.858, 90.180, 138.037)),
        ("joint", 46, (99.279, 24.215, 123.494)),
        ("zone", 28, (38.583, 63.507, 102.089)),
        ("zone", 33, (50.451, 50.533, 100.984)),
    ],
)
def test_reference_splits(search, found, expected):
    row = repair_curve(EXAMPLE, search)[found]
    assert (row.found, row.inspection, row.diagnosis, row.total) == pytest.approx(
        (found, *expected), abs=6e-4
    )


def test_reference_optima_and_the_cap_on_visible_defects():
    assert [best_split(EXAMPLE, search).found for search in SEARCHES] == [46, 33]
    assert [best_split(replace(EXAMPLE, visible=20), search).found for search in SEARCHES] == [20, 20]


def total_by_hand(job, search, found):
    """Inspection round by round, and diagnosis attempt by attempt until one is right."""
    crew, left = job.crew, job.defects - found
    inspection = sum(job.first_defect_time * job.growth**n + job.fix_time for n in range(found // crew))
    if search == "joint":
        groups = crew * job.elements * left / (job.elements - left) / math.log(crew + 1)
        depth = 1 + math.log(job.elements / groups, crew + 1)
        checks, readings = left * depth + (groups - crew - 1) / crew, crew * depth
    else:
        checks = 2 * (left / crew - 1) + left / crew * math.log2(job.elements / left - 1)
        readings = 1 + crew * checks / left
    wrong = 1 - job.instrument_reliability * job.check_reliability**readings
    return inspection + (job.check_time * checks + left * job.fix_time / crew) * sum(
        wrong**n for n in range(200)
    )


@given(st.integers(1, 6), st.integers(6, 100), st.just(1.0) | st.floats(1, 2), st.sampled_from(SEARCHES))
def test_the_curve_equals_the_work_added_up(crew, defects, growth, search):
    job = replace(EXAMPLE, crew=crew, defects=defects, growth=growth)
    curve = repair_curve(job, search)
    assert [row.found for row in curve] == list(range(defects - crew + 1))
    assert best_split(job, search) == min(curve, key=lambda row: row.total)
    for row in curve[::crew]:
        assert row.total == pytest.approx(total_by_hand(job, search, row.found))


@given(st.integers(3, 10**9), st.floats(0, 1), st.floats(0, 1), st.floats(1, 1000), st.sampled_from(SEARCHES))
def test_no_time_is_negative_or_endless(elements, damage, crew, growth, search):
    defects = max(1, int(damage * min((elements - 1) // 2, 2000)))
    job = replace(
        EXAMPLE, elements=elements, defects=defects, crew=max(1, int(crew * defects)), growth=growth
    )
    assert all(
        row.inspection >= 0 and 0 < row.diagnosis <= row.total < math.inf for row in repair_curve(job, search)
    )


def test_growth_comes_from_the_steps_between_rounds():
    assert estimate_growth([[(1, 2), (2, 5), (3, 8)]]) == pytest.approx(2)
    assert estimate_growth([[(1, 1), (4, 8)], [(2, 3), (3, 6)], [(1, 9)]]) == pytest.approx(2)
    with pytest.raises(InputError, match="two rounds"):
        estimate_growth([[(1, 2)]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"defects": 500}, "too many"),
        ({"crew": 51}, "a crew of 50 at most"),
        ({"growth": 0.9}, "from 1 to"),
        ({"check_reliability": 1e-15}, "never ends"),
    ],
)
def test_an_impossible_repair_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        best_split(replace(replace(EXAMPLE, crew=20), **change), "joint")


@pytest.mark.parametrize(("search", "found", "groups"), [("joint", 32, 45.556), ("zone", 28, 5.624)])
def test_the_checks_and_the_chance_of_a_right_diagnosis_make_up_its_time(search, found, groups):
    figures = diagnosis_of(EXAMPLE, search, found)
    assert figures.groups == pytest.approx(groups, abs=1e-3)
    work = figures.checks + (50 - found) * 3 / 4
    assert work / figures.right_chance == pytest.approx(repair_curve(EXAMPLE, search)[found].diagnosis)
