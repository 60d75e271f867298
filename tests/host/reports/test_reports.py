import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from astd_common.wording import listed, number, percent
from astd_host.planning.planners import PLANNERS
from astd_host.reports import Chart, Level, Report, Series, Table
from astd_host.reports.pages import write_page
from astd_host.reports.terminal import print_report
from support.processes import need_program

MARKUP = '<a href="http://example.invalid/">x</a></script><img src=x onerror="document.title=1">[bold]%{y}'


def printed(report, width=80):
    console = Console(file=io.StringIO(), width=width)
    print_report(report, console)
    return console.file.getvalue()


def test_figures_read_as_people_write_them():
    assert [number(x) for x in (0, 1234567.8, 2.50004, 0.000123456, 3e-9, -7)] == [
        "0", "1,234,568", "2.5", "0.0001235", "3.00e-09", "-7",
    ]  # fmt: skip
    assert [percent(x) for x in (0, 1e-9, 0.189, 0.99996, 1 - 1e-9, 1)] == [
        "0 %", "< 0.0001 %", "18.9 %", "99.996 %", "> 99.9999 %", "100 %",
    ]  # fmt: skip
    assert listed("abcde", most=3) == "a, b and 3 more"


@settings(max_examples=30)
@given(st.lists(st.floats(-1e11, 1e11), min_size=1, max_size=25), st.integers(50, 120))
def test_no_number_is_ever_cut_or_broken(values, width):
    table = Table(
        "t", ["A name", *["A long heading"] * len(values)], [["a long name of several words", *values]]
    )
    text = printed(Report("", "50 % " * 40, [table]), width)
    assert set(map(number, values)) <= set(text.split())
    assert max(map(len, text.splitlines())) <= width


def test_users_text_stays_text_in_the_terminal():
    text = printed(Report("", "[red]\x1b[2J", [Table("t", ["a"], [["[bold]\x07"]])]))
    assert "[red]\\x1b[2J" in text
    assert "[bold]\\x07" in text


def test_pages_draw_their_charts_offline_and_keep_text_as_text(tmp_path):
    sync_api = pytest.importorskip("playwright.sync_api")
    series = [Series(MARKUP, [MARKUP], [1], "bars"), Series("b", [MARKUP], [2], "bars")]
    parts = [Table(MARKUP, [MARKUP], [[MARKUP]]), Chart(MARKUP, MARKUP, "y", series, [Level(MARKUP, 1)])]
    for planner in PLANNERS.values():
        parts += planner.run({one.name: one.example for one in planner.fields}).report.parts
    write_page(Report(MARKUP, MARKUP, parts, [MARKUP], [MARKUP]), tmp_path / "report.html")
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=need_program("chromium", "chromium")).new_page()
        trouble = []
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: request.url.startswith("file:") or trouble.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("section:last-of-type")
        charts = sum(isinstance(part, Chart) for part in parts)
        sync_api.expect(page.locator(".report-chart .cartesianlayer")).to_have_count(charts, timeout=60_000)
        assert page.title() == page.locator(".legendtext").first.text_content() == MARKUP
        assert page.locator("main a, main img").count() == 0
        assert trouble == []
