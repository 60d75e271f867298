"""The verdict's state machine on its own."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent import Tracker
from astd_agent.forecast.verdict import Severity, Verdict
from support import released


def judged(levels, **rules):
    """A verdict that has checked one level a minute, from time 0."""
    verdict = Verdict(**rules)
    for minute, level in enumerate(levels):
        verdict.check(60.0 * minute, level, is_urgent=False)
    return verdict


@given(st.lists(st.tuples(st.sampled_from(["sound", "outside", "outside", "idle"]), st.integers(1, 400))))
def test_a_failure_latches_exactly_when_its_judged_time_has_lasted(steps):
    verdict, time = Verdict(must_last=600), 0
    held, has_failed = None, False
    for step, seconds in steps:
        if step == "idle":
            verdict.suspend(time)
        else:
            verdict.check(time, 1.5 if step == "outside" else 0.1, is_urgent=False)
            held = (held or 0) if step == "outside" else None
            has_failed |= held is not None and held >= 600
            held = None if held is None else held + seconds
        assert (verdict.latch is Severity.FAILED) == has_failed
        time += seconds


def test_a_wait_for_an_overdue_reading_is_not_counted():
    verdict = judged([1.5] * 5, must_last=600)
    verdict.expect_reading(300)
    verdict.check(10_000, 1.5, is_urgent=False)
    assert (verdict.latch, verdict.settles_at) == (Severity.SOUND, 10_000 + 360)


@pytest.mark.parametrize(
    ("level", "latch"), [(0.1, Severity.SOUND), (0.9, Severity.DUE), (2, Severity.FAILED)]
)
def test_after_a_repair_the_first_check_lowers_the_latch_to_what_it_finds(level, latch):
    verdict = judged([2.0] * 11, must_last=600)
    verdict.renew()
    assert verdict.latch is Severity.FAILED
    verdict.check(1000, level, is_urgent=False)
    assert verdict.latch is latch


@given(st.lists(st.sampled_from([0.1, 0.3, 5.0]), max_size=60))
def test_the_false_spans_hold_every_false_reading_and_no_other(levels):
    spans = judged(levels).false_spans(0.1, Severity.SOUND)
    marked = [any(first <= 60 * minute <= last for first, last in spans) for minute in range(len(levels))]
    assert marked == [level > 1 for level in levels]


def test_a_false_failure_of_a_worn_unit_spares_its_true_readings():
    verdict = judged([0.7, 0.85, 0.85, 5.0, 5.0, 0.86])
    assert verdict.false_spans(0.86, Severity.DUE) == [(120.001, 240)]


def test_a_flickering_lead_leaves_few_spans_that_still_hold_every_false_reading():
    spans = judged([0.1, 5.0] * 500).false_spans(0.1, Severity.SOUND)
    assert len(spans) <= 32
    assert all(any(first <= 60 * minute <= last for first, last in spans) for minute in range(1, 1000, 2))


def test_a_hold_in_a_snapshot_of_the_second_release_carries_on():
    arguments = {"nominal": 0, "limit": 1, "min_interval": 3600, "max_interval": 10**6, "must_last": 600}
    program = f"""
import sys
from astd_agent import Tracker
old = Tracker(**{arguments})
old.observe(1e9, 0.1)
old.observe(1e9 + 5000, 1.5)
sys.stdout.buffer.write(old.snapshot())
"""
    snapshot = subprocess.check_output(
        [sys.executable, "-P", "-c", program], env=released.environment("0.2.0")
    )
    tracker = Tracker(**arguments)
    tracker.restore(snapshot)
    assert [tracker.observe(1e9 + 5000 + seconds, 1.5).failed for seconds in (599, 600)] == [False, True]
