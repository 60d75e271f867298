"""Reads tables from text, and writes workbooks."""

import io

import openpyxl
import pytest

from astd_common.errors import InputError
from astd_common.tables import Column, TableOptions, Upload, read_table

HISTORY = [Column("unit", aliases=("блок",)), Column("time", "time"), Column("value", "number")]


def read(content, columns=HISTORY, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(Upload("f.csv", data), columns, TableOptions(**options))


def refusal(content, columns=HISTORY, **options):
    with pytest.raises(InputError) as caught:
        read(content, columns, **options)
    return str(caught.value)


def one_column(cells, delimiter="\t", header="x"):
    return f"name{delimiter}{header}\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells)


def workbook(prepare=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if prepare:
        prepare(book)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
