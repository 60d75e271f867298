"""The one reader of users' tables: CSV, TSV and xlsx, as people save them. See docs/tables.md."""

from astd_common.tables.flags import table_options
from astd_common.tables.reader import TableFile, read_table
from astd_common.tables.spec import Column, TableOptions, Upload
from astd_common.tables.table import Row, UserTable

__all__ = ["Column", "Row", "TableFile", "TableOptions", "Upload", "UserTable", "read_table", "table_options"]
