"""The one reader of users' tables: CSV, TSV and xlsx, as people save them. See docs/tables.md."""

from astd_host.tables.flags import table_options
from astd_host.tables.reader import TableFile, read_table
from astd_host.tables.spec import Column, TableOptions, Upload
from astd_host.tables.table import Row, UserTable

__all__ = ["Column", "Row", "TableFile", "TableOptions", "Upload", "UserTable", "read_table", "table_options"]
