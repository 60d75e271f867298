"""From a file of past readings to `learn` commands: whose they are, their cycles, and what is sent."""

import io
import itertools
import math
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent.config.load import load_config
from astd_agent.learning import LearnOptions, Slot, plan_learning
from astd_agent.learning.lessons import MOST_READINGS, thin_cycles
from astd_common.csvexport import write_readings
from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.tables import TableOptions, Upload
from astd_common.wire.messages import ConditionEffect, LoggedReading, decode_command, encode, to_time
from support.fleet import parameter, state
from support.rack import write_config

START = datetime(2023, 1, 1, tzinfo=UTC).timestamp()
NOW = START + 1000 * DAY


def slot(asset="tx-1", agent="hall", names=("bias",), serial=None, last_maintenance=None, **fields):
    """Each parameter is 50 mA when new and fails at 55."""
    usual = {"unit": "mA", "value": 52.0, "nominal": 50.0, "upper": 55.0}
    parameters = {name: parameter(**usual | fields) for name in names}
    return Slot.from_state(
        state(agent, asset, parameters=parameters, serial=serial, last_maintenance=last_maintenance)
    )


def date(day):
    return f"{to_time(START + day * DAY):%Y-%m-%d %H:%M:%S}"


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def plan(content, *slots, **options):
    return plan_learning(
        Upload("past.csv", content.encode()), slots or [slot()], LearnOptions(**options), NOW
    )


def commands(found, insist=False):
    """By "agent/asset/parameter", and as a rack would decode them."""
    pairs = found.commands(lambda: {"id": "1", "expires": to_time(NOW)}, insist)
    return {f"{agent}/{one.asset}/{one.parameter}": decode_command(encode(one)) for agent, one in pairs}


def only(found, insist=False):
    (command,) = commands(found, insist).values()
    return command


DAYS = range(0, 200, 10)
SAWTOOTH = [(date(day), 50 + day % 300 / 70) for day in range(0, 750, 10)]


def test_cycles_and_todays_wear_are_said_and_every_reading_of_a_short_history_is_sent():
    found = plan(table("time,value", [*SAWTOOTH, (date(745), "n/a"), (date(1001), 52)]))
    command = only(found)
    assert (command.times[0], len(command.times), command.cycle_starts) == (START, 75, [30, 60])
    assert command.values == [value for _, value in SAWTOOTH]
    said = "\n".join(found.describe())
    for words in ("75 readings", "3 wear cycles", "began on 2024-08-23", "40 %", "row 77", "after now"):
        assert words in said
    assert only(plan(table("time,value", SAWTOOTH), splits=False)).cycle_starts == []


def test_a_passing_excursion_is_no_maintenance():
    rows = [(date(day), 58 if 100 <= day < 103 else 50 + day / 200) for day in range(400)]
    assert only(plan(table("time,value", rows))).cycle_starts == []


@pytest.mark.parametrize(
    ("fields", "wear"),
    [({"lower": 49.0, "upper": 55.0}, 0.4), ({"lower": 46.8, "upper": 57.2, "limit_percent": 10}, 0.4)],
)
def test_with_a_first_nominal_the_wear_counts_from_the_files_own_cycle(fields, wear):
    part_worn = slot(nominal=52.0, nominal_is_first=True, **fields)
    [lesson] = plan(table("time,value", SAWTOOTH), part_worn).lessons
    assert (lesson.cycles, lesson.wear) == (3, wear)


def test_a_configuration_serves_before_the_rack_has_run(tmp_path):
    config = load_config(write_config(tmp_path, "tcp://127.0.0.1:1", volts={"nominal": "first"}))
    rows = [(date(day), 5 + day / 380) for day in DAYS]
    [lesson] = plan(table("time,value", rows), Slot.from_config(config, "psu", None)).lessons
    assert (lesson.agent, lesson.parameter, lesson.wear) == ("rack", "volts", 0.25)


FLEET = [slot("tx-1"), slot("tx-2", serial="SN 77"), slot("tx-1", "vale", ("bias", "ripple"))]
FORMS = {
    "long": table(
        "agent,asset,parameter,time,value",
        [
            (*where, date(day), value)
            for day in DAYS
            for *where, value in [
                ("hall", "TX 1", "bias", 51),
                ("vale", "tx-1", "Bias", 52),
                ("vale", "tx-1", "ripple", 53),
                ("moor", "tx-1", "bias", 54),
            ]
        ],
    ),
    "paths": table(
        "time,hall/tx-1,vale/tx-1/bias,vale/tx-1/ripple,tx-9", [(date(day), 51, 52, 53, 54) for day in DAYS]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_file_may_hold_a_fleet(form):
    found = plan(FORMS[form], *FLEET)
    values = {name: set(command.values) for name, command in commands(found).items()}
    assert values == {"hall/tx-1/bias": {51}, "vale/tx-1/bias": {52}, "vale/tx-1/ripple": {53}}
    assert "no asset here has that name or serial number" in " ".join(found.notes)
    hall, bias, ripple = (command.file for command in commands(found).values())
    assert hall != bias == ripple


@pytest.mark.parametrize(
    "header", ["sensor.tx_1_ripple", "101 <TX-1 ripple> (VDC)", "SN77/ripple", "sn77_ripple"]
)
def test_a_loggers_name_for_a_channel_may_hold_the_asset_and_the_parameter(header):
    content = table(f"time,other,{header}", [(date(day), 51, 52) for day in DAYS])
    found = commands(plan(content, slot(names=("bias", "ripple"), serial="SN77"), slot("tx-10")))
    assert {name: command.values[0] for name, command in found.items()} == {"hall/tx-1/ripple": 52}


@pytest.mark.parametrize("serial", ["SN 77", None])
def test_a_history_follows_its_serial_number_and_not_its_slot(serial):
    rows = [("tx-1" if day < 100 else "tx-2", "sn-77", date(day), 51) for day in DAYS]
    rows += [("tx-2", "SN 5", date(day), 54) for day in DAYS[:10]]
    found = commands(plan(table("asset,serial,time,value", rows), slot(), slot("tx-2", serial=serial)))
    assert {name: command.values for name, command in found.items()} == {"hall/tx-2/bias": [51] * 20}


THREE = table("unit,time,value", [(unit, date(day), 50 + n) for day in DAYS for n, unit in enumerate("abc")])
BY_PARAMETER = table("time,bias (mA),ripple,Room temp (°C)", [(date(day), 51, 52, 23) for day in DAYS])


@pytest.mark.parametrize(
    ("content", "names", "options", "expected"),
    [
        (THREE, ["bias"], {"file_unit": "B"}, {"bias": 51}),
        (BY_PARAMETER, ["bias", "ripple", "fan"], {}, {"bias": 51, "ripple": 52}),
        (BY_PARAMETER, ["bias", "ripple"], {"parameter": "ripple"}, {"ripple": 52}),
        (BY_PARAMETER, ["a", "b"], {"parameter": "b", "file_parameter": "ripple"}, {"b": 52}),
        (table("time,value", SAWTOOTH), ["a", "b"], {"file_parameter": "b"}, {"b": 50}),
        (table("time,laser,Room temp (°C)", [(date(d), 51, 23) for d in DAYS]), ["bias"], {}, {"bias": 51}),
    ],
    ids=range(6),
)
def test_the_file_need_not_name_the_asset_that_the_user_named(content, names, options, expected):
    found = commands(plan(content, slot(names=names), **options))
    assert {command.parameter: command.values[0] for command in found.values()} == expected


@pytest.mark.parametrize(
    ("content", "slots", "options", "message"),
    [
        (THREE, [slot()], {}, "choose one with --unit"),
        (THREE, [slot()], {"file_unit": "d"}, "has no unit 'd'"),
        (THREE, FLEET, {}, "no asset has the name or serial number"),
        (THREE.replace("a,", "tx-1,"), FLEET, {}, "several assets go by the name tx-1"),
        (table("time,value", SAWTOOTH), FLEET[2:], {}, "as in tx-1/bias"),
        (table("time,value", SAWTOOTH), [slot()], {"parameter": "bais"}, 'did you mean "bias"'),
        (
            BY_PARAMETER,
            [slot(names=["bias", "ripple", "fan"])],
            {"parameter": "fan", "file_parameter": "x"},
            '"x"',
        ),
        (table("time,value", [(day, 51) for day in DAYS]), [slot()], {}, "no unit of time"),
        (table("time,value", SAWTOOTH), [slot()], {"until": START}, "has no dates"),
        (table("time,value", [(date(2000 + day), 51) for day in DAYS]), [slot()], {}, "in the past"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused_with_its_fix(content, slots, options, message):
    with pytest.raises(InputError, match=message):
        plan(content, *slots, **options)


def test_another_unit_of_measure_is_converted_if_the_file_names_it_and_else_refused():
    rows = [(date(day), 0.051) for day in DAYS]
    named = plan(table("time,value (A)", rows))
    assert set(only(named).values) == {51} and "Values in A were converted to mA." in named.notes
    bare = plan(table("time,value", rows))
    with pytest.raises(InputError, match=r"ends at 0\.051 mA, but the rack reads 52 mA.*--insist"):
        only(bare)
    assert only(bare, insist=True).insist


def test_a_worn_out_history_is_not_far_off_once_the_unit_was_renewed():
    rows = [(date(day), 50 + day / 30) for day in DAYS]
    found = plan(table("time,value", rows), slot(value=50.0, last_maintenance=to_time(NOW)))
    assert only(found) and "a maintenance since" in found.describe()[1]


def test_conditions_go_along_and_a_missing_one_is_named():
    conditions = {name: ConditionEffect(reference=25, unit="°C") for name in ("inlet", "load")}
    rows = [("load-bank", date(day), 51, "" if day > 100 else 68) for day in DAYS]
    columns = TableOptions(columns={"inlet": "Room (°F)"})
    found = plan(
        table("unit,time,value,Room (°F)", rows), slot("load-bank", conditions=conditions), table=columns
    )
    assert only(found).conditions == {"inlet": [20] * 14 + [None] * 6}
    assert "--column load=HEADER" in " ".join(found.notes)


def test_ages_end_where_the_racks_record_begins_and_twice_is_the_same_file():
    content = table("time (d),value", [(day, 51) for day in DAYS])
    first, again = (only(plan(content, slot(cycle_start=to_time(NOW - days * DAY)))) for days in (5, 195))
    assert first.times[-1] == NOW - 5 * DAY - 1 and first.file == again.file
    assert only(plan(content, until=START)).times[0] == START - 190 * DAY


def test_an_export_tells_when_the_unit_stood_idle():
    def reading(day):
        quality = "idle" if 3 <= day < 7 else "good"
        return "hall", LoggedReading(0, "tx-1", "bias", to_time(START + day * DAY), 51.0, quality)

    export = io.StringIO()
    write_readings(export, map(reading, range(9)))
    assert only(plan(export.getvalue())).rests == [0, 0, 0, 4 * DAY, 0]


def test_a_long_history_is_thinned_to_real_readings_and_no_stray():
    def value(hour):
        return 99 if hour % 97 == 50 else round(50 + hour % 5000 / 1200 + 0.02 * math.sin(hour), 3)

    found = plan(table("time,value", [(date(hour / 24), value(hour)) for hour in range(12_000)]))
    command = only(found)
    assert 490 < len(command.times) <= MOST_READINGS and len(encode(command)) < 12_000
    hours = [round((time - START) / 3600) for time in command.times]
    assert command.values == list(map(value, hours)) and max(command.values) < 55
    assert [hours[at] for at in command.cycle_starts] == [5000, 10_000] and hours[-1] == 11_999


@given(st.lists(st.integers(2, 700), min_size=1, max_size=30), st.integers(1, 9))
def test_thinning_keeps_the_order_and_each_cycles_ends(lengths, unevenness):
    *starts, count = itertools.accumulate(lengths)
    times = [float(at**2 * unevenness // 7 + at) for at in range(count)]
    cycles = thin_cycles(times, [at * 7 % 11 for at in range(count)], starts)
    kept = list(itertools.chain(*cycles))
    assert kept == sorted(set(kept)) and len(kept) <= min(count, MOST_READINGS)
    assert [cycle[0] for cycle in cycles] == [0, *starts][-len(cycles) :] and kept[-1] == count - 1
    assert count > MOST_READINGS or len(kept) == count
