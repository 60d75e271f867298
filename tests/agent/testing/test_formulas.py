"""The simulated rack is sound whatever its formulas, and a formula can be set or worn."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent.config.formula import Formula
from astd_agent.config.model import Quantity
from astd_agent.testing.formulas import FormulaGraph
from astd_common.errors import InputError
from support.rack import parameter, signal

SIGNALS = {f"assets.tx.signals.{name}": signal(f"{name}?") for name in ("a", "b", "c")}
RETURN_LOSS = "10 * log10(a / b)"
VSWR = "(1 + sqrt(b / a)) / (1 - sqrt(b / a))"


def formulas(running=None, **parameters):
    tables = {"assets.tx": {"running": running}, **SIGNALS}
    for name, (text, nominal, limit) in parameters.items():
        tables[f"assets.tx.parameters.{name}"] = {"formula": text, "nominal": nominal, "limit": limit}
    return tables


def values(rack):
    rack.check()
    return {name: it["value"] for name, it in rack.state("tx")["parameters"].items()}


@pytest.mark.parametrize(
    "tables",
    [
        formulas("a > 500", x=(RETURN_LOSS, 26, 14)),
        formulas("c & 0x40 and not c & 2", x=(VSWR, 1.1, 1.5)),
        formulas("a * c > 1e4", x=("a - b", 0, -3), y=("100 * a / c", 85, 70)),
        formulas(x=("a + b", 10, 12), y=("a - b", 2, 3)),
        formulas(x=("a / b", 4, 5), y=("x * c", -7, -9)),
        formulas("c < -40", x=("max(a, b) - min(a, b)", 0.01, 0.1)),
        formulas(x=("(a - 1e7) / 1e7 * 1e6", 0, 2)),
    ],
)
def test_formulas_start_at_nominal_and_each_can_be_brought_to_its_limit(simulate, tables):
    rack = simulate(tables)
    keys = {name.rpartition(".")[2]: it for name, it in tables.items() if "formula" in it}
    nominal = pytest.approx({name: it["nominal"] for name, it in keys.items()}, rel=1e-4, abs=1e-6)
    assert (values(rack), rack.notes, rack.alerts()) == (nominal, [], [])
    for name, it in keys.items():
        rack.set(f"tx/{name}", it["limit"])
        assert values(rack)[name] == pytest.approx(it["limit"], rel=1e-4)
        assert rack.state("tx")["running"] is not False
        rack.set(f"tx/{name}", None)
        assert values(rack) == nominal


def test_wearing_a_formula_moves_the_input_that_nothing_else_needs(simulate):
    rack = simulate(formulas("a > 1", x=(RETURN_LOSS, 26, 14), y=("a / c", 0.5, 0.4)), usual={"tx/a": 100})
    rack.wear("tx/x", life="12h", noise=0)
    rack.wear("tx/y", life="1d", noise=0)
    rack.run("6h", watch="1h")
    assert values(rack) == pytest.approx({"x": 20, "y": 0.475})
    assert [rack.readings(f"tx/{name}")[-1]["value"] for name in "ab"] == pytest.approx([100, 1])
    rack.set("tx/a", 50)
    assert values(rack) == pytest.approx({"x": 20, "y": 0.475})


def test_a_formula_follows_a_signal_that_is_set_and_the_later_call_wins(simulate):
    rack = simulate(formulas(x=(RETURN_LOSS, 26, 14)))
    rack.set("tx/x", 22)
    rack.set("tx/a", 100)
    rack.set("tx/b", 1)
    assert values(rack) == pytest.approx({"x": 20})
    rack.set("tx/x", 24)
    assert values(rack) == pytest.approx({"x": 24})


def test_nominal_values_that_contradict_each_other_are_noted(simulate):
    rack = simulate(formulas(x=(RETURN_LOSS, 26, 14), y=(VSWR, 1.1, 1.5)))
    assert rack.notes == ["tx/y starts at 1.106, not at its nominal value; it follows from tx/a, tx/b"]
    assert rack.notes[0] in rack.timeline()


def test_a_value_that_a_formula_cannot_take_is_refused_and_changes_nothing(simulate):
    rack = simulate(formulas(x=("abs(a)", 3, 5)))
    rack.set("tx/x", 4)
    with pytest.raises(InputError, match="set or wear those: tx/a"):
        rack.set("tx/x", -1)
    assert values(rack) == {"x": 4}


def test_inputs_stay_within_their_registers(simulate):
    plc = {"instruments.dmm": {"protocol": "modbus-tcp", "address": "tcp://192.0.2.1:502"}}
    registers = {name: signal(None, register=place, scale=0.1) for place, name in enumerate(SIGNALS)}
    rack = simulate({**formulas(x=(RETURN_LOSS, 26, 14)), **plc, **registers})
    assert values(rack) == pytest.approx({"x": 26}, abs=0.1)


def test_a_signal_that_reads_a_parameters_number_moves_with_it(simulate):
    same = {
        "assets.tx.signals.milli": signal("V?", scale=1000),
        "assets.tx.parameters.x": parameter(query="V?"),
    }
    rack = simulate({"assets.tx": {"running": "milli > 100"}, **same})
    rack.set("tx/milli", 5500)
    assert (values(rack), len(rack.notes)) == ({"x": pytest.approx(5.5)}, 1)


@pytest.mark.parametrize(
    "limits",
    [
        {"limit": 0},
        {"upper": -3},
        {"lower": 40, "maintain_value": 41},
        {"lower": 1, "upper": 2},
        {"limit_percent": -20},
        {"limit_percent": 10, "maintain_value": 108},
    ],
)
def test_a_first_reading_is_found_that_suits_the_limits(simulate, limits):
    keys = parameter(**{"nominal": "first", "limit": None, "watch": "2d", **limits})
    rack = simulate({"assets.tx": {"min_interval": "2d"}, "assets.tx.parameters.x": keys})
    rack.wear("tx/x", life="50d", noise=0)
    assert rack.run("1y", until="limit-reached").seconds / 86_400 == pytest.approx(51, abs=2)


def test_a_value_that_is_set_before_the_start_is_the_first_reading(simulate):
    rack = simulate({"assets.tx.parameters.x": parameter(nominal="first", limit=None, limit_percent=10)})
    rack.set("tx/x", 300)
    rack.wear("tx/x", life="1d", noise=0)
    assert (rack.state("tx")["parameters"]["x"]["nominal"], rack.limits("tx/x")) == (300, [330])


@given(
    st.sampled_from([RETURN_LOSS, "a / b", "b ** 3 - a", "1 / (b - a)", "exp(b / a)", "hypot(a, b)"]),
    *[st.floats(0.1, 10)] * 3,
)
def test_an_input_that_is_found_gives_the_wanted_value(text, a, b, start):
    quantities = [Quantity(role="signal", asset=None, name=name) for name in "ab"]
    inputs = {it.name: it.key for it in quantities}
    quantities.append(Quantity(role="signal", asset=None, name="x", formula=Formula(text), inputs=inputs))
    graph = FormulaGraph({it.key: it for it in quantities}, {})
    wanted = graph.value("signals.x", {"signals.a": a, "signals.b": b}.get)
    found = graph.solve("signals.x", wanted, "signals.b", {"signals.a": a, "signals.b": start})
    if found is None:
        assert text == "1 / (b - a)", "only a pole may hide a value"
    else:
        result = graph.value("signals.x", {"signals.a": a, "signals.b": found}.get)
        assert result == pytest.approx(wanted, rel=1e-6, abs=1e-9)
