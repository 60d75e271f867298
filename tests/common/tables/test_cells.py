"""Numbers, dates and units: the right value or a refusal, and never another value."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_common.errors import InputError
from astd_common.tables import Column
from support.tables import one_column, read, refusal


def values(kind, cells, delimiter="\t", header="x", **options):
    return read(one_column(cells, delimiter, header), [Column("name"), Column("x", kind)], **options)["x"]


def complaint(kind, cells, delimiter="\t", header="x", **options):
    return refusal(one_column(cells, delimiter, header), [Column("name"), Column("x", kind)], **options)


def unix(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1\u202f234,5", "−2", "+3"], [1234.5, -2, 3]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["1,234E-03", "5e2"], [0.001234, 500]),
        ([".5", "5.", "１２.５"], [0.5, 5, 12.5]),
        (["5.1 V", "5.2V"], [5.1, 5.2]),
        (["$1,200.00", "-$3.50"], [1200, -3.5]),
    ],
)
def test_numbers(cells, expected):
    assert values("number", cells) == expected


@pytest.mark.parametrize(
    "cell",
    ["1_000", "inf", "1e999", "1.2E", "1,23,4", "12 34", "10³", "5-6", "<0.1", "0x10", "1.2.3", "5k", "(5)"],
)
def test_what_is_not_plainly_a_number_is_refused(cell):
    assert f'row 2, column "x": "{cell}"' in complaint("number", [cell])


def test_an_ambiguous_number_names_its_cell_and_the_flag():
    for delimiter in ",;\t":
        message = complaint("number", ["12", "1,234"], delimiter)
        assert 'row 3, column "x": "1,234"' in message
        assert "--decimal comma or --decimal point" in message
    assert "--decimal" in complaint("number", ["987", "1.234"], ";")
    assert values("number", ["1,234"], decimal="point") == [1234]
    assert values("number", ["1,234"], decimal="comma") == [1.234]
    assert "change --decimal" in complaint("number", ["1,5"], decimal="point")
    assert "differ in their decimal mark" in complaint("number", ["1,5", "2.5"])


def test_another_column_may_show_the_mark():
    assert read("unit;time;value\nA;0,5;1,234\n")["value"] == [1.234]
    table = read('unit,time,value\nA,"1,250",0.47\n')
    assert table["time"] == [1250]
    assert "thousands" in table.notes[0]


def test_units():
    assert values("duration", ["10", "36h", "2 weeks"]) == [10, 1.5, 14]
    for header in ("x (h)", "X, hours", "x_h", "x in hours"):
        assert values("duration", ["36", "2d"], header=header) == [1.5, 2]
    assert values("share", ["0.2", "30 %"]) == values("share", ["20", "30%"], header="x [%]") == [0.2, 0.3]
    assert values("integer", ["3", "4.0"]) == [3, 4]
    assert "not a whole number" in complaint("integer", ["2.5"])
    assert "no known unit of time" in complaint("duration", ["3"], header="x (shifts)")
    assert "differ in their unit" in complaint("number", ["5 V", "20 mV"])
    assert "size uncertain" in complaint("number", ["20 mV"], header="x (V)")


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-25", "2026/3/25", "2026.03.25", "20260325", "25/03/2026", "3/25/2026", "25.03.2026"),
        *("25 Mar 2026", "25-MAR-2026", "March 25th, 2026", "Wed, 25 March 2026", "25. März 2026"),
        *("25 березня 2026 р.", "25 марта 2026 г.", "3/25/26", "3/25/2026 12:00:00 AM"),
        *("2026-03-25T02:00:00+02:00", "2026-03-25 00:00:00 UTC", "24.03.2026 19:00 -0500"),
    ],
)
def test_date_spellings(cell):
    assert values("time", [cell]) == [unix(2026, 3, 25)]


@pytest.mark.parametrize(
    "cell",
    [
        *("20260325143000", "202603251430", "20260325T143000Z", "20260325 143000", "2026-03-25_14-30-00"),
        *("Wed Mar 25 14:30:00 2026", "Wed Mar 25 14:30:00 UTC 2026", "14:30 25.03.2026"),
        *("25/03/2026-14:30:00", "25.03.2026 - 14:30", "2026-03-25-14-30-00", "25.03.2026 14.30.00"),
        *("3/25/2026 14:30:00:000", "25/03/2026,14:30:00", "25.03.2026_14:30", "Mar 25, 2026 @ 14:30:00.000"),
        *("25/Mar/2026:15:30:00 +0100", "2026-03-25 16:30:00 +0200 EET", "2026-03-25 16:30 UTC+2"),
        *("Wed Mar 25 2026 15:30:00 GMT+0100 (Central European Time)", "2026-03-25T14:30:00.000000000Z"),
    ],
)
def test_the_stamps_of_loggers(cell):
    assert values("time", [cell]) == [unix(2026, 3, 25, 14, 30)]


def test_the_column_settles_the_order():
    assert values("time", ["03/04/2026", "25/04/2026"])[0] == unix(2026, 4, 3)
    assert values("time", ["03/04/2026", "04/25/2026 1:30 pm"]) == [
        unix(2026, 3, 4),
        unix(2026, 4, 25, 13, 30),
    ]
    assert values("time", ["03/04/26", "25/04/26"])[0] == unix(2026, 4, 3)
    assert values("time", ["15.01.24", "15.02.24"])[0] == unix(2024, 1, 15)
    assert values("time", ["03.04.2026"]) == [unix(2026, 4, 3)]
    assert values("time", ["2026-03", "Apr 2026"]) == [unix(2026, 3, 1), unix(2026, 4, 1)]
    assert values("time", ["26-03-04", "26-04-25"], date_order="ymd")[0] == unix(2026, 3, 4)


def test_doubtful_dates_are_refused():
    message = complaint("time", ["01/01/2026", "03/04/2026"])
    assert (
        'row 3, column "x": "03/04/2026" could be 03 April 2026 or 04 March 2026; give --date-order'
        in message
    )
    assert "--date-order ymd" in complaint("time", ["26-03-14", "26-04-25"])
    assert "differ in the order" in complaint("time", ["25/03/2026", "03/25/2026"])
    assert "change --date-order" in complaint("time", ["25/03/2026"], date_order="mdy")
    for cell in ("2026-02-30", "45660", "2026-03-25 10:00 EST", "25 Mar", "2026-03-25 10:00:00:12"):
        assert f'row 3, column "x": "{cell}" is not a date' in complaint("time", ["2026-01-01", cell])


def test_times_may_be_numbers_or_clock_readings():
    assert values("time", ["0", "1.000.000", "2,5"]) == [0, 1e6, 2.5]
    assert values("time", ["0:30", "120:00:01"]) == [1800, 432001]
    assert values("time", ["00:00:01:250"]) == [1.25]


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([".", ".,", ". ", ",", ",.", ",\xa0"]),
)
def test_a_number_is_never_read_as_another(wholes, places, marks):
    written = [f"{whole / 10**places:,.{places}f}" for whole in wholes]
    cells = [text.translate({ord("."): marks[0], ord(","): marks[1:]}) for text in written]
    expected = [float(text.replace(",", "")) for text in written]
    assert values("number", cells, ";", decimal="point" if marks[0] == "." else "comma") == expected
    try:
        assert values("number", cells, ";") == expected
    except InputError as error:
        assert "--decimal" in str(error)


@given(
    st.lists(
        st.dates(datetime(1990, 1, 1, tzinfo=UTC).date(), datetime(2060, 1, 1, tzinfo=UTC).date()),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%m/%d/%y", "%d/%m/%y", "%Y/%m/%d"]),
)
def test_a_date_is_never_read_as_another(days, spelling):
    try:
        times = values("time", [day.strftime(spelling) for day in days])
    except InputError as error:
        assert "--date-order" in str(error)
    else:
        assert times == [unix(day.year, day.month, day.day) for day in days]
