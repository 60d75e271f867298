"""However a table was saved, it gives the clean file's rows, or a message that says what to do."""

import contextlib
import io
import itertools
import re
import subprocess
import sys
import zipfile
from datetime import date, timedelta
from types import SimpleNamespace

import click
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from astd_common import progress
from astd_common.errors import InputError
from astd_common.tables import Column, TableOptions, Upload, limits, read_table, table_options
from support.tables import HISTORY, read, refusal, workbook

CLEAN = "unit,time,value\nБлок-1,2026-01-03,1000.5\nБлок-1,2026-02-25,1234.125\nB2,2026-03-04,-0.5\n"
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)
ROWS = [("Блок-1", 1767398400, 1000.5), ("Блок-1", 1771977600, 1234.125), ("B2", 1772582400, -0.5)]
CELLS = [[unit, date(1970, 1, 1) + timedelta(seconds=time), value] for unit, time, value in ROWS]
NAMES = ["unit", "time", "value"]
EUROPEAN = (
    "Unit;Time;Value\r\nБлок-1;03.01.2026;1 000,5\r\nБлок-1;25.02.2026;1 234,125\r\nB2;04.03.2026;-0,5\r\n"
)


def rows_of(table):
    return [(row["unit"], row["time"], row["value"]) for row in table.rows()]


def rezipped(data, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return out.getvalue()


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "cp1251, semicolons, decimal commas": EUROPEAN.encode("cp1251"),
    "tabs": CLEAN.replace(",", "\t"),
    "CR": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "headers": " БЛОК ,Time [UTC],VALUE (V)\n" + BODY,
    "title": '"Rack 7" log; time, value\n\nUnit,B2\n' + CLEAN,
    "group names": "Where,When,What\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "units row": HEADER + ",yyyy-mm-dd,mV\n" + BODY,
    "total": CLEAN + "Total,,2234.125\n",
    "joined files": HEADER + LINES[0] + "\ufeff" + HEADER + LINES[1] + LINES[2],
    "remark": HEADER + "# after the move\n" + BODY,
    "markdown": re.sub("(?m)^(.+)$", r"| \1 |", HEADER + "---,---,---\n" + BODY).replace(",", " | "),
    "note of two lines": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ',"one,\ntwo"\n'),
    "xlsx": workbook(Cover=[["Report"]], Data=[["Rack 7"], [], NAMES, *CELLS]),
    "xlsx that understates its size": rezipped(
        workbook(Data=[NAMES, *CELLS]), lambda xml: xml.replace(b"A1:C4", b"A1:B2")
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_result(name):
    assert rows_of(read(SAME[name])) == ROWS


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("title", "Skipped rows 1 and 3: above the header."),
        ("total", "Skipped row 5: a total."),
        ("joined files", "Skipped row 3: the header again."),
        ("remark", "Skipped row 2: a remark."),
        ("units row", "Skipped row 2: the columns' units."),
        ("note of two lines", 'Columns not used: "note".'),
        ("cp1251, semicolons, decimal commas", "Windows-1251"),
        ("xlsx", 'Read sheet "Data"'),
    ],
)
def test_says_what_it_skipped_or_assumed(name, note):
    assert note in " ".join(read(SAME[name]).notes)
    assert read(CLEAN).notes == []


@pytest.mark.parametrize("name", ["Größe-Ü1", "Émetteur à l'étage", "5 µF"])
def test_western_code_page(name):
    assert read(f"unit,time,value\n{name},1,2\n".encode("cp1252"))["unit"] == [name]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "f.csv: is empty"),
        (HEADER, "has no rows below its header"),
        (
            "unit,time,volts\nA,1,2",
            'no column value (row 1 has "unit", "time" and "volts"); name it with --column',
        ),
        ("unit,time,value,Value\nA,1,2,3", "--column value=3"),
        (HEADER + "A,1,5,25\n", 'row 2 has more cells than the header, from "25" on'),
        (HEADER + "A,1,2\n\nA,2,\n", 'row 4, column "value": is empty'),
        (HEADER + "A,1,2\nA,2,#DIV/0!\n", 'row 3, column "value": "#DIV/0!" is not a number'),
        (HEADER + "A,1,TBD\nA,2,3\n", 'row 2, column "value": "TBD" is not a number'),
        (HEADER + 'A,1,2\n"B,2,3\nC,3,4\n', "row 3: a quote"),
        ('unit,time,value,note\nA,1,2,"\nB,2,3,"\n', "row 2: a quote"),
        ("A,1,2\n" + HEADER + "B,2,3\n", "row 1 looks like data"),
        (CLEAN.encode() + LINES[0].encode("cp1251"), "row 5 is not utf-8 text"),
        ("unit,time,value\nПрилад".encode() + b"\xe9,1,2\n", "row 2 is not utf-8 text"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "xls workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 128)), "is not a table of text"),
        (workbook(Data=[NAMES, *CELLS])[:900], "is damaged"),
        (
            workbook(Old=[NAMES, *CELLS], New=[NAMES, *CELLS]),
            '"Old" and "New" each hold such a table; give --sheet',
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_refuses_with_the_place_and_the_fix(content, message):
    assert message in refusal(content)


def test_flags_settle_what_the_file_does_not():
    @click.command()
    @table_options
    def command(table_options):
        text = "заголовок\nа\tб\nНомер#Коли#Скільки\nЖ#03/04/2026#1,234\n".encode("koi8-u")
        click.echo(rows_of(read_table(Upload("f", text), HISTORY, table_options)))

    flags = "--encoding koi8-u --delimiter # --header-row 3 --decimal comma --date-order mdy"
    names = "--column unit=номер --column time=2 --column Value=Скільки"
    assert CliRunner().invoke(command, f"{flags} {names}").output == "[('Ж', 1772582400.0, 1.234)]\n"
    assert "write NAME=HEADER" in CliRunner().invoke(command, "--column unit").output


def test_names_are_not_taken_for_totals_or_units():
    assert read(HEADER + "mean,1,2\nmean,2,3\n")["value"] == [2, 3]
    assert "has no column unit" in refusal("Unit D,time,value\n1,2,3\n")


def test_a_column_with_no_header_is_named_by_position():
    text = ",time,value\n" + BODY
    assert "--column unit=1" in refusal(text)
    assert rows_of(read_table(Upload("f", text.encode()), HISTORY, TableOptions({"unit": "1"}))) == ROWS


def test_a_file_with_no_header_is_read_by_position():
    options = TableOptions(columns={"unit": "1", "time": "2", "value": "3"}, header_row=0)
    assert rows_of(read_table(Upload("f", BODY.encode()), HISTORY, options)) == ROWS


def test_a_misspelt_optional_column_is_not_taken_for_an_absent_one():
    columns, text = [Column("name"), Column("reject_share", "share", required=False)], "name,Reject shar\na,1"
    assert "looks like reject_share" in refusal(text, columns)
    table = read_table(Upload("f", text.encode()), columns, TableOptions(columns={"reject_share": ""}))
    assert table["reject_share"] == [None]


def test_named_columns_go_to_the_table_that_has_them():
    first, second = TableOptions(columns={"unit": "A", "cost": "B"}).split(HISTORY, [Column("cost")])
    assert (first.columns, second.columns) == ({"unit": "A"}, {"cost": "B"})
    with pytest.raises(InputError, match='did you mean "value"'):
        TableOptions(columns={"valeu": "A"}).split(HISTORY)


def test_a_column_can_be_named_for_one_table():
    options = TableOptions(columns={"new.value": "B", "value": "A", "old.unit": ""})
    old, new = options.split(old=HISTORY, new=HISTORY)
    assert (old.columns, new.columns) == ({"value": "A", "unit": ""}, {"value": "B"})
    with pytest.raises(InputError, match=r'did you mean "old\.unit"'):
        TableOptions(columns={"olld.unit": "A"}).split(old=HISTORY)


def test_tells_the_unused_columns_and_each_cells_unit():
    table = read("Title\nname,share,Made by\na,0.5,x\nb,0.5%,y\n", [Column("name"), Column("share", "share")])
    assert (table.unused, table.column_notes) == (["Made by"], ['Columns not used: "Made by".'])
    assert [row.unit("share") for row in table.rows()] == ["", "%"]


def test_a_table_too_large_for_the_memory_gets_a_message(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text(HEADER + "".join(f"a,{row},{row}.5\n" for row in range(400_000)))
    script = f"""
import resource, pathlib
from astd_common.tables import Column, read_table
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 40_000_000,) * 2)
try:
    read_table(pathlib.Path({str(path)!r}), [Column("time", "time"), Column("value", "number")])
except ValueError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "long.csv: is too large for the memory at hand" in done.stdout


def test_a_long_table_shows_its_progress(capsys, monkeypatch):
    # Away from a terminal, progress is a line every few seconds.
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count(0, 10).__next__))
    text = HEADER + f"{'a' * 50},1,2\n" * 50_000
    read(text)
    assert capsys.readouterr().err == ""
    read(text, shows_progress=True)
    assert "Reading the rows of f.csv: 40,000 of 50,001" in capsys.readouterr().err


def test_a_workbook_is_read_as_it_is_shown():
    def show_percent(book):
        book["B"]["B2"].number_format = "0%"

    columns = [Column("name"), Column("share", "share"), Column("cost", "number", required=False)]
    rows = [["name", "share (%)", "cost"], [101, 0.2, 1.234], ["b", 30, "1,5"], ["c", 5, "=1+1"]]
    table = read(workbook(show_percent, A=rows[:2], B=rows), columns, sheet="b")
    assert table["name"] == ["101", "b", "c"]
    assert (table["share"], table["cost"]) == ([0.2, 0.3, 0.05], [1.234, 1.5, None])
    assert "no saved result" in table.notes[0]
    assert 'give --sheet one of "A"' in refusal(workbook(A=rows), columns, sheet="C")


def test_limits(tmp_path, monkeypatch):
    huge = tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="250,000,000 bytes"):
        read_table(huge, HISTORY)
    assert "3,000,000 rows" in refusal(HEADER + "\n" * limits.MAX_ROWS)
    assert "1,000,000 bytes a row" in refusal(HEADER + "," * 2_000_000)
    assert "5,000 columns" in refusal("unit,time,value" + ",x" * limits.MAX_COLUMNS)
    book = workbook(Data=[NAMES, *CELLS])
    assert "XML entities" in refusal(rezipped(book, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml))
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    assert "1,000 rows" in refusal(rezipped(book, lambda xml: xml.replace(b'r="4"', b'r="999999999"')))
    monkeypatch.setattr(limits, "MAX_UNZIPPED_BYTES", 100_000)
    assert "when unzipped" in refusal(rezipped(book, lambda xml: xml + b" " * 100_000))


@given(st.binary(max_size=40) | st.text('AB019.,;-:/"\t\n e%', max_size=40).map(str.encode), st.booleans())
def test_any_bytes_give_a_table_or_a_message(data, with_header):
    with contextlib.suppress(InputError):
        assert len(read(HEADER.encode() * with_header + data)) > 0
