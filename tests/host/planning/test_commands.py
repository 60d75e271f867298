import json
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_common.errors import InputError
from astd_host.planning.planners import PLANNERS
from astd_host.reports.pages import html_fragment
from support.processes import run


def example(name):
    return {one.name: one.example for one in PLANNERS[name].fields if one.example}


FUND, QUEUE, PRIORITY, REPAIR = (
    " ".join([name, *(f"--{flag} {text}" for flag, text in example(name).items())]) for name in PLANNERS
)


def without(line, *flags):
    return re.sub(rf" --({'|'.join(flags)}) \S+", "", line)


def test_the_fixed_flags_give_the_fixed_keys(astd):
    fund = astd(f"{FUND} --swap-time 0 --strategy 2 --json")
    assert [fund[key] for key in ("strategy", "spares", "load", "stockout_probability")] == pytest.approx(
        [2, 19, 20, 0.1889079099]
    )
    queue = astd(f"{QUEUE} --json")
    assert [
        queue[key] for key in ("availability", "wait_maintenance", "wait_repair", "turnaround")
    ] == pytest.approx([0.93479577, 2.130138, 1.2634, 5.124665])
    rules = astd(f"{PRIORITY} --json")["rules"]
    assert list(rules) == ["random", "last-used", "longest-unchecked"]
    assert [rules["random"][key] for key in ("preparations", "unserved", "repairs")] == pytest.approx(
        [3.3565, 0.089489, 0.454415], abs=1e-6
    )
    repair = astd(f"{REPAIR} --json")
    best = {"found": 33, "inspection": 50.451, "diagnosis": 50.533, "total": 100.984}
    assert repair["zone"]["best"] == repair["zone"]["curve"][33] == pytest.approx(best, abs=1e-3)
    assert (repair["recommended"], repair["joint"]["at_edge"]) == ("zone", True)


@pytest.mark.parametrize(
    ("line", "opening", "words"),
    [
        (FUND, "Keep 39 spares", "the fund is empty 10.4 % of the times"),
        (f"{FUND} --strategy 2", "Keep 19 spares", "Strategy 7 meets the target with 39 spares"),
        (f"{FUND} --strategy 1", "Going without a fund misses", "the mean outage is 19 days"),
        (f"{FUND} --allowed-time 19", "No fund is needed", "1: none"),
        (f"{FUND} --arrivals 0", "No fund is needed", "the mean outage is 0 days"),
        (f"{QUEUE} --fleet 1", "With 2", "and is in use 96.9 % of the time"),
        (f"{FUND} --allowed-time 12", "Keep 15 spares", "may leave a place empty for 40 days"),
        (f"{FUND} --in-use 100 --finite", "Keep 38 spares", "keep 5 to 15"),
        (
            f"{without(FUND, 'arrivals')} --in-use 730 --period 365",
            "Keep 39 spares",
            "Sized for a small stock",
        ),
        (f"{without(FUND, 'allowed-time')} --spare-chance 99%", "Keep 51 spares", "strategy 7"),
        (f"{without(FUND, 'allowed-time')} --cost 10 --budget 205", "A budget of 205", "20 spares for 200"),
        (QUEUE, "With 2 maintenance and 3 repair bays", "The bottleneck is maintenance"),
        (
            f"{QUEUE} --target-turnaround 4",
            "A shop with 2 maintenance and 3 repair bays misses",
            "can serve 106 units",
        ),
        (
            f"{without(QUEUE, 'fleet')} --target-turnaround 4",
            "2 maintenance and 3 repair bays can serve 106",
            "",
        ),
        (
            f"{without(QUEUE, '[a-z]+-bays')} --target-turnaround 4",
            "Take 3 maintenance and 3 repair",
            "up to",
        ),
        (
            f"{without(QUEUE, '[a-z]+-bays')} --target-turnaround 12 --criterion hidden",
            "Take 2 main",
            "12 days with a hidden failure",
        ),
        (f"{QUEUE} --kc 0.5 --mtbf never", "With 2", "are approximate"),
        (
            f"{QUEUE} --maintenance-bays 9 --repair-bays 9 --work-times fixed",
            "With 9",
            "95 % of stays end within 6 days",
        ),
        (
            f"{QUEUE} --maintenance-time 3.130138 --repair-time 5.2634 --measured-with 2,3",
            "With 2",
            "takes 1 day and repair 4 days",
        ),
        (f"{QUEUE} --fleet 400", "With 2", "overloaded at maintenance: the fleet brings work for 5.922 bays"),
        (f"{QUEUE} --fleet 2000 --maintenance-bays 30 --repair-bays 60", "With 30", "nearly full"),
        (f"{QUEUE} --maintenance-time 28min", "With 2", "maintenance time 28 minutes"),
        (
            "queue --fleet 9 --period never --mtbf 50 --repair-time 2 --repair-bays 1",
            "With 1 repair bay,",
            "",
        ),
        (f"{without(QUEUE, 'repair-bays')} --period never --target-turnaround 6", "Take 2 maint", "followed"),
        (f"{FUND} --spares 30", "With 30 spares", "That misses the target, which takes 39 spares."),
        (f"{without(FUND, 'allowed-time')} --spares 0", "With 0 spares, the mean outage is 19 days", ""),
        (f"{FUND} --spare-chance 0.999", "Keep 57 spares", " minutes, against 2 days"),
        (
            f"{PRIORITY} --sound-chances '1, 90 %, 0.9, 0.5, 0'",
            "From these starting",
            "chances 1, 0.9, 0.9, 0.5, 0",
        ),
        (REPAIR, "Find 33", "Their share of all defects 92 % 66 %"),
        (PRIORITY, "For the fewest unserved requests (8.35 %), go by longest-unchecked", "over the first 10"),
        (f"{PRIORITY} --units 2 --needed 1", "For the fewest", "1.154 2.376 % 0.1779 approximate"),
        (f"{PRIORITY} --needed 5 --slots 9", "The rules cannot be told apart", "exact"),
        (
            f"{without(PRIORITY, 'slots')} --preparation-time 15min --allowed-time 1h",
            "For the fewest",
            "8.949 % 0.4544 50.3 minutes",
        ),
        (
            f"{PRIORITY} --units 60 --needed 2 --slots 20",
            "For the fewest",
            "simulated Each ± is the uncertainty",
        ),
        (REPAIR, "Find 33 of the 50 defects by inspection", "joint search is at the end of the range"),
        (
            f"{REPAIR} --no-zones --visible 30 --crews 2,9",
            "Find 30 of the 50",
            "all 30 defects that it can see",
        ),
        (f"{REPAIR} --first-defect-time 5h", "Skip inspection", "no inspection at all"),
        (f"{REPAIR} --defects 400 --growth 1000 --crew 1", "Skip inspection", "meant for up to 10 %"),
        (
            f"{without(REPAIR, 'growth', 'first-defect-time')} --round-times 1,1.2,1.69",
            "Find 33",
            "Growth 1.3, from 3 past times",
        ),
    ],
)
def test_a_report_opens_with_the_answer_and_ends_with_its_assumptions(astd, line, opening, words):
    text = astd(line)
    assert text.startswith(opening)
    assert words in text
    assert "Assumed - Inputs:" in text
    assert "paper" not in text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            f"{FUND} --reject-share 20",
            "--reject-share: 20 is above 1; give a share from 0 to 1, or per cent as 20%",
        ),
        (f"{FUND} --arrivals -1", "--arrivals: -1 is out of range; give a value of 0 or more"),
        (f"{FUND} --arrivals nan", "is not a number"),
        (f"{FUND} --arrivals 1e999", "is not a number"),
        (f"{FUND} --arrivals 1,234", "could have a decimal mark or thousands"),
        (f"{FUND} --arrivals 3h", "has a unit that does not fit"),
        (f"{FUND} --verify-time 3m", "has a unit that does not fit"),
        (f"{FUND} --swap-time 2", "as the swap alone takes 2 days"),
        (f"{FUND} --allowed-time 0", "any fund is sometimes empty"),
        (f"{FUND} --spare-chance 1", "no number of spares makes it certain"),
        (f"{FUND} --strategy 8", "from 1 to 7"),
        (f"{FUND} --finite", "--in-use:"),
        (f"{FUND} --mtbf 2y", "this input is missing: --in-use:"),
        (f"{FUND} --spares 3 --strategy 1", "strategy 1 keeps no spares"),
        (f"{QUEUE} --period never --mtbf never", "the shop has no work"),
        (f"{PRIORITY} --sound-chances 0.9,0.8", "has 2 and the group has 5"),
        (f"{PRIORITY} --sound-chances 90,80,1,1,1", "or per cent as 90%"),
        (f"{FUND} --database fleet.db", "give --from-fleet"),
        (f"{QUEUE} --fleet 1.5", "not a whole number"),
        (f"{QUEUE} --fleet 1000000", "from 1 to 100,000"),
        (f"{QUEUE} --repair-bays 0", "--repair-bays: 0 is out of range"),
        (f"{QUEUE} --target-turnaround 1", "no number of bays can meet"),
        (f"{QUEUE} --work-times fixd", 'did you mean "fixed"'),
        ("queue --fleet 3", "these inputs are missing: --period:"),
        (f"{PRIORITY} --needed 6", "--needed: 6 is more than the group has (5)"),
        (f"{REPAIR} --check-reliability 0", "above 0"),
        (f"{REPAIR} --crews 2,60", "--crews: a crew cannot be larger"),
        (f"{REPAIR} --report nowhere/plan.html", "cannot be written"),
    ],
)
def test_impossible_input_gets_a_plain_message(astd, line, words):
    assert words in astd(line, expect=2)


def test_a_small_stock_counts_the_demands_of_places_that_got_a_spare(astd):
    line = "fund --finite --in-use 20 --period 180 --verify-time 30 --repair-time 0 --reject-share 0"
    line += " --failure-share 0 --spare-chance 0.9 --json"
    sized, judged = astd(line), astd(f"{line} --spares 5")
    assert (sized["spares"], sized["stockout_probability"]) == (6, pytest.approx(0.068, abs=0.002))
    assert judged["stockout_probability"] == pytest.approx(0.131, abs=0.002)
    assert (judged["spares"], judged["meets_target"], judged["spares_needed"]) == (5, False, 6)


@pytest.mark.parametrize(("mtbf", "share"), [("43800h", 0.1), ("73", 2.5)])
def test_an_mtbf_and_a_share_of_time_running_give_the_failures(astd, mtbf, share):
    line = f"{without(FUND, 'arrivals', 'failure-share')} --in-use 730 --period 365 --strategy 3 --json"
    fund = astd(f"{line} --mtbf {mtbf} --use-share 50%")
    assert (fund["failure_share"], fund["load"]) == pytest.approx((share, 2 * share * 30))


def test_the_chances_of_so_many_units_at_a_station_give_its_means(astd):
    shop = astd(f"{QUEUE} --json")
    assert not shop["overloaded"]
    for station, chances in shop["occupancy"].items():
        mean = sum(count * chance for count, chance in enumerate(chances))
        assert (sum(chances), mean) == pytest.approx((1, shop[station]["busy"] + shop[station]["queue"]))


def test_a_table_headed_with_a_former_label_is_still_read(astd):
    Path("cases.csv").write_text("case,Verification time\nnow,10\n")
    assert astd(f"{without(FUND, 'verify-time')} cases.csv --json")["spares"] == 39


def test_units_and_per_cent_are_read(astd):
    spelt = astd(f"{FUND} --arrivals 14/w --verify-time 240h --reject-share 20% --failure-share 0,1 --json")
    assert spelt["inputs"] == pytest.approx(astd(f"{FUND} --json")["inputs"])
    assert astd(f"{REPAIR} --elements 1,000 --fix-time 180s --json") == astd(f"{REPAIR} --json")


@pytest.mark.parametrize("suffix", ["csv", "toml"])
@pytest.mark.parametrize("line", [FUND, QUEUE, PRIORITY, REPAIR])
def test_the_sample_file_gives_what_the_flags_give(astd, line, suffix):
    name = line.split()[0]
    astd(f"{name} --sample inputs.{suffix}")
    assert astd(f"{name} inputs.{suffix} --json") == astd(f"{line} --json")
    assert "exists" in astd(f"{name} --sample inputs.{suffix}", expect=2)


@pytest.mark.parametrize("name", PLANNERS)
def test_the_examples_in_the_help_run(astd, name):
    help_text = astd(f"{name} --help").replace("\\ ", "")
    lines = re.findall(rf"astd ({name}(?: --[a-z-]+ [\w.]+)+)", help_text)
    assert lines
    assert all(astd(line) for line in lines)


def test_a_spreadsheet_of_cases_is_compared_and_flags_go_first(astd):
    Path("cases.csv").write_text(
        "Цех\nCase;Fleet;Period (w);MTBF;Hidden share (%);Maintenance time, h;Repair time\n"
        "зараз;120;12,857142857;400;15;24;4,000\nlater;1 200;13;400;15;24;4\n",
        encoding="cp1251",
    )
    now, later = astd("queue cases.csv --maintenance-bays 2 --repair-bays 3 --json")["cases"]
    assert (now["case"], now["turnaround"], later["fleet"]) == ("зараз", pytest.approx(5.124665), 1200)
    assert astd("queue cases.csv --target-availability 90% --fleet 50").startswith("2 cases, side by side.")


def test_a_workbook_with_a_row_for_each_input(astd):
    book = openpyxl.Workbook()
    for row in [
        ("Input", "Value"),
        ("Units", 5),
        ("needed", 3),
        ("failure_rate", 1.234),
        ("Interval", "2 h"),
    ]:
        book.active.append(row)
    book.save("group.xlsx")
    inputs = astd("priority group.xlsx --json")["inputs"]
    assert (inputs["failure_rate"], inputs["interval"]) == pytest.approx((1.234, 1 / 12))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.toml", "unitz = 5", 'a.toml: unitz: unknown input; did you mean "units"?'),
        ("a.toml", "units = 0", "a.toml: units: 0 is out of range"),
        ("a.csv", "input,value\nunits,5\nunits,6\n", 'row 3, column "input": units stands twice'),
        ("a.csv", "x,y\n1,2\n", "has neither"),
    ],
)
def test_a_bad_file_is_named(astd, name, text, words):
    Path(name).write_text(text)
    assert words in astd(f"priority {name}", expect=2)


def test_past_times_come_from_a_table(astd):
    astd("repair --sample-past-times past.csv")
    result = astd(f"{without(REPAIR, 'growth')} --past-times past.csv --json")
    assert result["growth"] == pytest.approx((2.2 * 1.8 / 1.1) ** (1 / 5))


def test_plans_from_flags_load_no_heavy_package():
    run = f"astd_host.cli.main({QUEUE.split()}, standalone_mode=False)"
    code = f"import sys, astd_host.cli; {run}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"scipy", "sqlalchemy", "plotly", "openpyxl"} & set(loaded)


_ODD = st.sampled_from(["", "0", "1", "2", "7", "0.5", "1e-15", "1e12", "-1", "50%", "6h", "1,5", "x", "/"])


@pytest.mark.parametrize("name", PLANNERS)
@settings(max_examples=40)
@given(data=st.data())
def test_any_input_gives_a_finite_answer_or_a_message(name, data):
    names = [one.name for one in PLANNERS[name].fields if one.name not in ("simulate", "measured-with")]
    changes = data.draw(st.dictionaries(st.sampled_from(names), _ODD, min_size=1, max_size=3))
    try:
        plan = PLANNERS[name].run(example(name) | changes)
    except InputError as error:
        assert len(str(error)) > 20
    else:
        assert not re.search(r"\b(nan|inf)\b", repr(plan.result) + html_fragment(plan.report))


def test_what_the_solver_prints_does_not_spoil_the_json(astd):
    astd("fund --sample-parameters p.csv")
    astd("fund --sample-catalogue c.csv")
    chatty = (
        "import ctypes, scipy.optimize as o; from astd_host.cli import main; milp = o.milp;"
        "o.milp = lambda *a, **k: ctypes.CDLL(None).puts(b'tmpSolver.run();') and milp(*a, **k); main()"
    )
    done = run(sys.executable, "-c", chatty, "fund", "--parameters=p.csv", "--catalogue=c.csv", "--json")
    assert json.loads(done.stdout)["cover"]["cost"] == 2400
