import re

import pytest

from astd_common.wording import number, percent
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.forms import comma_notes, form_text
from astd_host.planning.shared.model.times import days_text

FUND, QUEUE = PLANNERS["fund"], PLANNERS["queue"]


def test_times_are_written_in_the_unit_that_suits_them():
    times = (0, 5.1247, 1, 0.99999, 0.25, 0.01947, 0.0001, 1e-12)
    assert list(map(days_text, times)) == [
        "0 days", "5.125 days", "1 day", "1 day", "6 hours", "28 minutes", "8.64 seconds", "< 0.001 seconds",
    ]  # fmt: skip


@pytest.mark.parametrize("value", [2409, 2409.4, 2.409, 240_900, 1_234_567, 0.01947, 0.0003, 3e-6])
def test_a_form_reads_the_numbers_that_it_shows(value):
    shown = {"mtbf": number(value), "period": days_text(value), "spare-chance": percent(min(value, 0.5))}
    shown["arrivals"] = FUND.field_named("arrivals").written(value, 4)
    for name, text in shown.items():
        expected = min(value, 0.5) if name == "spare-chance" else value
        assert FUND.field_named(name).parse(text, "point") == pytest.approx(expected, rel=5e-3)


def test_a_form_says_how_it_read_a_doubtful_comma():
    notes = comma_notes(QUEUE, {"mtbf": "2,409", "fleet": "1,200", "period": "1,5", "overhead": "1,000.5"})
    assert [form_text(QUEUE, note) for note in notes] == [
        "In “Time between failures”, the comma of 2,409 was read as marking thousands."
    ]


@pytest.mark.parametrize("planner", PLANNERS.values(), ids=PLANNERS)
def test_a_forms_help_names_no_flag(planner):
    assert not re.search("--|paper", " ".join(form_text(planner, one.help) for one in planner.fields))
