import re
from pathlib import Path

import pytest

BOTH = "fund --parameters parameters.csv --catalogue catalogue.csv"
LAB = "--verify-time 10 --repair-time 20 --reject-share 0.2 --failure-share 0.1 --allowed-time 2"


@pytest.fixture(autouse=True)
def samples(astd):
    astd("fund --sample-parameters parameters.csv")
    astd("fund --sample-catalogue catalogue.csv")


def change(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new, 1))


def test_all_three_stages_and_a_budget(astd):
    result = astd(f"{BOTH} --budget 9000 --json")
    assert result["groups"][0]["parameters"] == ["Supply rail", "Battery string"]
    assert result["matrix"][1] == [0, 0, 1, 1, 0]
    assert result["cover"] == {"types": ["Field meter", "Process meter", "Counter"], "cost": 2400, "gap": 0}
    assert result["greedy"]["cost"] == 2650
    alone = astd(
        "fund --in-use 127 --period 365 --verify-time 10 --repair-time 25 --reject-share 0.15 "
        "--failure-share 0.1 --allowed-time 2 --cost 700 --json"
    )
    assert result["funds"]["Field meter"].items() <= alone.items()
    assert result["budget"]["spent"] == 8700
    assert "Keep 17 spares, costing 12,600" in astd(BOTH)


def test_a_group_that_nothing_can_serve_is_named(astd):
    change("parameters.csv", "Mains,AC voltage,V,180,260", "Grid,AC voltage,kV,6,10")
    assert astd(f"{BOTH} --json")["unserved_groups"] == [3]
    assert "No type can serve group 3 (Grid: AC voltage 6 to 10 kV, ±1 %)" in astd(BOTH)


def test_a_cover_needs_no_figures_for_the_funds(astd):
    Path("parameters.csv").write_text(
        "Name;Quantity;Min (mV);Max (V);Error (%)\na;U;500;2;0,5\nb;u;500;2;0,5\n"
    )
    Path("catalogue.csv").write_text(
        "Type,Price,Quantity,Unit,Min,Max,Error (mV)\nx,5,U,V,0,2,3\ny,9,U,V,0,2,2.5\n"
    )
    result = astd(f"{BOTH} --json")
    assert (result["matrix"], "funds" in result) == ([[0, 1]], False)
    assert "To size the funds, give allowed_time, arrivals" in result["warnings"][0]
    assert astd(f"{BOTH} --arrivals 2 {LAB} --json")["spares"] == 39


def test_a_catalogue_alone_sizes_every_type(astd):
    Path("types.csv").write_text("type,arrivals (1/w),strategy\nmeter,14,2\nscope,14,\n")
    funds = astd(f"fund --catalogue types.csv {LAB} --json")["funds"]
    assert {name: fund["spares"] for name, fund in funds.items()} == {"meter": 19, "scope": 39}
    assert "type meter: this input is missing: --cost" in astd(
        f"fund --catalogue types.csv {LAB} --budget 5", 2
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("parameters.csv", "V,1,30", "V,31,30", 'row 2, column "low": is above high'),
        ("parameters.csv", ",0.5%", ",", "row 2.*fill in error"),
        ("parameters.csv", "mV", "dBm", "row 4.*DC voltage is in dBm here, and in V in row 2"),
        ("catalogue.csv", "Pocket meter,,", "Pocket meter,9,", "row 3.*differs from an earlier row"),
        ("catalogue.csv", "0.25,0.15", "25,0.15", 'row 2, column "reject_share": 25 is out of range'),
        ("catalogue.csv", "Counter,1100", "Counter,", "type Counter has no cost"),
    ],
)
def test_a_bad_row_is_named(astd, name, old, new, words):
    change(name, old, new)
    assert re.search(words, astd(BOTH, expect=2))


METERS = """\
type,cost,quantity,unit,low,high,relative_error,coldest,false_alarm,missed_fault,measuring_time,Mass (g)
Pocket,250,U,V,0,6,0.2%,0,5%,2%,2,300
Pocket,,U,V,6,60,0.2%,0,5%,2%,2,
Field,700,U,V,0,600,0.1%,-40,1%,0.5%,0.5,1500
Unrated,100,U,V,0,600,0.1%,,,,,
"""


def served_by(astd, heading, cell, flags=""):
    Path("catalogue.csv").write_text(METERS)
    Path("parameters.csv").write_text(
        f"name,quantity,unit,low,high,error,{heading}\nrail,U,V,1,30,1,{cell}\n"
    )
    result = astd(f"{BOTH} {flags} --json")
    return [name for name, able in zip(result["types"], result["matrix"][0], strict=True) if able], result


@pytest.mark.parametrize(
    ("heading", "cell", "able"),
    [
        ("false_alarm", "", ["Pocket", "Field", "Unrated"]),
        ("false_alarm", "5%", ["Pocket", "Field"]),
        ("false_alarm", "0.02", ["Field"]),
        ("missed_fault", "1%", ["Field"]),
        ("measuring_time", "500ms", ["Field"]),
        ("mass", "0.3", ["Pocket"]),
        ("Mass (lb)", "0.5", []),
        ("coldest (°C)", "14", ["Pocket", "Field"]),
        ("coldest (°F)", "14", ["Field"]),
        ("coldest (K)", "273.15", ["Pocket", "Field"]),
        ("false_alarm (ppm)", "20000", ["Field"]),
        ("false_alarm (% of checks)", "2", ["Field"]),
    ],
)
def test_a_type_must_be_within_a_parameters_further_limits(astd, heading, cell, able):
    assert served_by(astd, heading, cell)[0] == able


def test_an_unused_column_is_named_beside_the_answer_and_can_be_named_for_one_table(astd):
    able, result = served_by(astd, "Winter low (°C)", "-30")
    assert (len(able), result["unused_columns"]["parameters"]) == (3, ["Winter low (°C)"])
    assert "Winter low" in result["warnings"][0]
    assert "Winter low" in astd(BOTH)[:200]
    assert served_by(astd, "Winter low (°C)", "-30", "--column parameters.coldest=7")[0] == ["Field"]


def test_a_relative_error_without_a_per_cent_sign_is_not_taken_silently(astd):
    change("parameters.csv", "0.5%", "0.5")
    assert "could be 0.5 % or 50 %; write 0.5% or 50%" in astd(BOTH, expect=2)
    change("parameters.csv", ",0.5,", ",0.05,")
    assert "0.05 was read as 5 %" in astd(f"{BOTH} --json")["warnings"][0]
    change("parameters.csv", ",0.05,", ",0.005,")
    assert not any("was read as" in text for text in astd(f"{BOTH} --json")["warnings"])


def test_the_spares_on_hand_of_each_type_are_judged(astd):
    Path("types.csv").write_text("type,arrivals,spares\nmeter,2,39\nscope,2,30\n")
    assert "The target is missed for scope (it takes 39)." in astd(f"fund --catalogue types.csv {LAB}")
