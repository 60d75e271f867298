import re

import pytest

from astd_common.errors import SettingError
from astd_common.wording import number, percent
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.model.times import days_text
from astd_host.web.planform import comma_notes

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
    assert notes == ["In “Time between failures”, the comma of 2,409 was read as marking thousands."]


@pytest.mark.parametrize("planner", PLANNERS.values(), ids=PLANNERS)
def test_a_forms_help_names_no_flag(planner):
    assert not re.search("--|paper", " ".join(one.help for one in planner.fields))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,5 2,5 3,5", [1.5, 2.5, 3.5]),
        ("1,5, 2,5, 3,5", [1.5, 2.5, 3.5]),
        ("1 1,25\t2", [1, 1.25, 2]),
        ("0,5 h 1,5 h", [30, 90]),
        ("1,5;2,5", [1.5, 2.5]),
        ("1,2,3", [1, 2, 3]),
        ("1, 2, 3", [1, 2, 3]),
        ("1,2,3, 4", [1, 2, 3, 4]),
        ("1.5,2 3", [1.5, 2, 3]),
    ],
)
def test_a_lists_commas_are_told_from_decimal_commas(text, values):
    assert PLANNERS["repair"].field_named("round-times").parse(text) == values


def test_a_list_whose_commas_are_in_doubt_is_refused_unless_it_is_of_counts():
    with pytest.raises(SettingError, match="put semicolons"):
        PLANNERS["repair"].field_named("round-times").parse("1,5, 2")
    assert PLANNERS["repair"].field_named("crews").parse("2,4 6,8") == [2, 4, 6, 8]
