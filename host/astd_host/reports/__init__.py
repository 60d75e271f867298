"""Reports as plain data, and their renderers: `terminal` for people at a prompt, `pages` for HTML."""

from astd_host.reports.model import Cell as Cell
from astd_host.reports.model import Chart as Chart
from astd_host.reports.model import Level as Level
from astd_host.reports.model import Report as Report
from astd_host.reports.model import Series as Series
from astd_host.reports.model import Table as Table
