from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from astd_host.store import Store

FUND = "fund --from-fleet --spare-chance 95%"


def test_a_calibration_is_begun_completed_and_listed(astd):
    astd("calibrated rack-1/dmm --type meter --sent 2024-03-01")
    assert "has been away since 2024-03-01" in astd("calibrated rack-1/dmm --sent 2024-03-05", expect=2)
    assert astd("calibrated").startswith("1 instrument away")
    astd("calibrated rack-1/dmm --outcome rejected --returned 2024-04-10 --note 'cert 7'")
    astd("calibrated rack-1/dmm --outcome passed --sent 2024-03-01")
    astd("calibrated rack-1/dmm --outcome passed")
    first, second = astd("calibrated rack-1/dmm --json")
    assert (first["returned"], first["outcome"], first["note"]) == (
        "2024-04-10T00:00:00Z",
        "passed",
        "cert 7",
    )
    assert (second["type"], second["sent"]) == ("meter", second["returned"])
    assert astd(f"calibrated rack-1/dmm --remove --sent {second['sent'][:10]} --json") == [second]
    assert astd("calibrated --json") == [first]
    assert "no record sent on 2024-03-02" in astd("calibrated rack-1/dmm --remove --sent 2024-03-02", 2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("x --sent 2024-03-02 --returned 2024-03-01 --outcome passed", "back before it was sent"),
        ("x --sent 2999-01-01", "in the future"),
        ("x --sent 03/04/2024", "not a date"),
        ("x --returned today", "needs its outcome"),
        ("--sent today", "name one instrument"),
        ("x --remove", "an instrument and its date"),
    ],
)
def test_a_doubtful_calibration_is_refused(astd, flags, words):
    assert words in astd(f"calibrated {flags}", expect=2)


def test_a_table_of_calibrations_feeds_the_fund_and_importing_twice_changes_nothing(astd):
    astd("calibrated --sample past.csv")
    for _ in range(2):
        astd("calibrated --file past.csv")
    estimates = astd("fund --from-fleet --allowed-time 2 --json")["estimates"]
    values = [estimates[key]["value"] for key in ("in_use", "reject_share", "verify_time", "repair_time")]
    assert values == pytest.approx([3, 0.25, 10, 20])
    Path("past.csv").write_text("instrument,sent,outcome\nnew,2024-01-01,\nx,2024-01-01,pased\n")
    assert """row 3, column "outcome": 'pased' is not known; write Pass, Fail""" in astd(
        "calibrated --file past.csv", 2
    )
    assert len(astd("calibrated --json")) == 5


def test_a_labs_list_is_read_as_saved_and_what_it_cannot_tell_is_asked_for(astd):
    rows = [
        f"G{n},Gauge,{2021 + year}-0{n}-05,{result},12"
        for n in (1, 2, 3)
        for year, result in enumerate(["Pass", "FAIL"])
    ]
    Path("lab.csv").write_text("\n".join(["Asset ID,Model,Cal Date,Result,Interval (months)", *rows]))
    assert astd("calibrated --file lab.csv").startswith("Recorded 6 calibrations")
    assert astd("calibrated").startswith("0 instruments away")
    asked = astd(FUND, expect=2).partition("Estimated")[0]
    assert ("--verify-time" in asked, "--repair-time" in asked, "--arrivals" in asked) == (True, True, False)
    fund = astd(f"{FUND} --verify-time 10 --repair-time 20 --json")
    assert (fund["arrivals"], fund["inputs"]["reject_share"]) == pytest.approx((3 / 365, 0.5))
    assert any("shows no failures in service" in text for text in fund["warnings"])


def test_an_instrument_with_an_outcome_or_a_later_record_is_not_away(astd):
    Path("past.csv").write_text(
        "instrument,sent,outcome\na,2024-01-01,passed\nb,2024-01-01,\nb,2025-01-01,\n"
    )
    astd("calibrated --file past.csv")
    text = astd("calibrated")
    assert (text[:17], text.count("away")) == ("1 instrument away", 2)
    astd("calibrated a --sent 2025-01-01")


def record_types(astd, **types):
    """Each type has so many instruments, calibrated every 100 days, which takes so many days."""
    today, lines = datetime.now(UTC).date(), ["instrument,type,sent,returned,outcome"]
    for name, (count, days, outcomes) in types.items():
        for n in range(count):
            for visit, outcome in enumerate(outcomes, 1):
                sent = today - timedelta(100 * visit - 50 + n)
                back = sent + timedelta(days if outcome == "passed" else 45)
                lines.append(f"{name}-{n},{name},{sent},{back},{outcome}")
    Path("past.csv").write_text("\n".join(lines))
    astd("calibrated --file past.csv")


def test_each_type_of_the_fleet_gets_its_own_fund(astd, monkeypatch):
    now = datetime.now(UTC)
    monkeypatch.setattr(Store, "now", lambda _: now)
    visits = ["passed", "rejected", "passed"]
    record_types(astd, meter=(10, 5, visits), scope=(30, 15, visits))
    meter, scope = (astd(f"{FUND} --type {name} --json") for name in ("meter", "scope"))
    both = astd(f"{FUND} --json")
    assert both["spares"] == meter["spares"] + scope["spares"] > scope["spares"] > meter["spares"]
    for key in meter.keys() - {"warnings"}:
        assert (both["funds"]["meter"][key], both["funds"]["scope"][key]) == (meter[key], scope[key])
        assert key == "spares" or both[key] == scope[key]
    assert f"{meter['spares']} of meter and {scope['spares']} of scope" in astd(FUND)
    budget = astd(f"{FUND} --cost 10 --budget 100 --json")["budget"]
    assert (budget["spent"], list(budget["funds"])) == (100, ["meter", "scope"])
    assert "Each of the 2 types is given the same --arrivals" in astd(f"{FUND} --arrivals 1")
    Path("prices.csv").write_text("type,cost\nmeter,1\nscope,100\n")
    assert astd(f"{FUND} --catalogue prices.csv --json")["cost"] == meter["spares"] + 100 * scope["spares"]


def test_a_type_borrows_what_its_own_records_do_not_show(astd):
    record_types(astd, meter=(9, 5, ["passed", "rejected"]), clamp=(1, 8, ["passed"]))
    clamp = astd(f"{FUND} --json")["funds"]["clamp"]["estimates"]
    borrowed = {key for key, estimate in clamp.items() if "all types together" in estimate["basis"]}
    assert (borrowed, clamp["verify_time"]["value"]) == ({"arrivals", "repair_time"}, 8)
    assert clamp["arrivals"]["value"] == pytest.approx(1 / 100, rel=0.2)


def test_of_columns_that_say_the_same_one_is_read_and_the_others_are_named(astd):
    Path("lab.csv").write_text(
        "ID,Asset ID,Serial Number,Cal Date,Due Date,As Found,Result\n"
        "1,A7,9931,2024-03-25,2025-03-25,Out of tolerance,Pass\n"
    )
    assert '"Serial Number", "ID" and "Result"' in astd("calibrated --file lab.csv")
    (record,) = astd("calibrated --json")
    assert (record["instrument"], record["sent"][:10], record["outcome"]) == ("A7", "2024-03-25", "rejected")
    Path("lab.csv").write_text("Colour,Date\nred,2024-03-25\n")
    assert "name it with --column instrument=HEADER" in astd("calibrated --file lab.csv", expect=2)
