"""A history gives the same readings, whichever program saved it, or a message that names the flag."""

import math
from datetime import UTC, datetime, timedelta

import pytest

from astd_common.errors import InputError
from astd_common.history.reader import read_history
from astd_common.tables import TableOptions, Upload

TIMES = [datetime(2024, 5, 17, 9, 30, tzinfo=UTC) + timedelta(days=20 * step) for step in range(12)]
VALUES = {"p1": [12 + step / 4 for step in range(12)], "p2": [12 + step / 8 for step in range(12)]}
CLEAN = [
    [(time.timestamp(), value) for time, value in zip(TIMES, values, strict=True)]
    for values in VALUES.values()
]
ISO, US = "{t:%Y-%m-%dT%H:%M:%SZ}", "{t:%m/%d/%Y %H:%M:%S}"


def long(*rows):
    """n counts the rows, u is the unit, k its number, x the value and c a temperature."""
    cells = [(u, k, t, x) for k, (u, xs) in enumerate(VALUES.items()) for t, x in zip(TIMES, xs, strict=True)]
    return "".join(
        row.format(n=n, u=u, k=k, t=t, x=x, c=30.5 + n % 5, unix=int(t.timestamp())) + "\n"
        for row in rows
        for n, (u, k, t, x) in enumerate(cells, 1)
    )


def wide(row, first=1):
    return "".join(
        row.format(n=n, t=t, a=a, b=b, c=30.5 + n % 5, h=480 * n, unix=int(t.timestamp())) + "\n"
        for n, (t, a, b) in enumerate(zip(TIMES, *VALUES.values(), strict=True), first)
    )


def read(text, parameter=None, is_first=False, **columns):
    fits = None if is_first else lambda value: 10 < value < 14
    return read_history(Upload("f.csv", text.encode()), TableOptions(columns), None, parameter, fits)


def readings(*arguments, **options):
    return list(read(*arguments, **options).units.values())


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


FLUX = (
    "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
    "#default,mean,,,,,,,,\n"
    ",result,table,_start,_stop,_time,_value,_field,_measurement,rack\n"
)
FLUX_ROW = ",,{k},2024-01-01T00:00:00Z,2026-01-01T00:00:00Z," + ISO
FLUX_RAIL = FLUX + long(FLUX_ROW + ",{x},rail,psu,{u}")
FLUX_ALL = FLUX_RAIL + "\n" + FLUX + long(FLUX_ROW + ",{c},inlet,psu,{u}", FLUX_ROW + ",ok,health,psu,{u}")
ENTITIES = "entity_id,state,last_changed\n"
SAME = {
    "unit of measure": "serial,time,value,unit\n" + long("{u}," + ISO + ",{x},V"),
    "unit of measure, first": "Unit,Board,Date,Reading\n" + long("kOhm,{u}," + ISO + ",{x}"),
    "unit of measure, unknown": "time,sensor,value,unit\n" + long(ISO + ",{u},{x},furlongs"),
    "unit of measure, unknown, early": "device,unit,time,value\n" + long("{u},Nm," + ISO + ",{x}"),
    "unit of measure, unknown names": "Probe,time,value,Unit\n" + long("{u}," + ISO + ",{x},µS/cm"),
    "names after the time": "time,board,value,unit\n" + long(ISO + ",{u},{x},mA"),
    "limits and statistics": "Time,p1,p2,Upper limit\n"
    + wide(ISO + ",{a},{b},13.9")
    + "Min,12,12,\nMax,14,13,\n",
    "amperes": "device,time,value,unit\n" + long("{u}," + ISO + ",{x},A"),
    "counter": "#,time,p1,p2\n" + wide("{n}," + ISO + ",{a},{b}"),
    "counter, with a total": "No,time,p1,p2\n" + wide("{n}.0," + ISO + ",{a},{b}") + "Total,,160,152\n",
    "counter, last": "time,p1,p2,Zähler\n" + wide(ISO + ",{a},{b},{n}", 0),
    "counter, from 13": "Lfd. Nr.,time,p1,p2\n" + wide("{n}," + ISO + ",{a},{b}", 13),
    "counter, from 900": "Pos,time,p1,p2\n" + wide("{n}," + ISO + ",{a},{b}", 900),
    "counter, long": "Row,serial,time,Rail\n" + long("{n},{u}," + ISO + ",{x}"),
    "counter, as Reading": "Reading,time,p1,p2\n" + wide("{n}," + ISO + ",{a},{b}"),
    "hours run": "Timestamp,Run time,p1,p2\n" + wide(ISO + ",{h},{a},{b}"),
    "room temperature": "time,p1,p2,Room temp\n" + wide(ISO + ",{a},{b},{c}"),
    "numbered units": "time,channel,rail\n" + long(ISO + ",10{k},{x}"),
    "pandas": ",p1,p2\n" + wide(ISO + ",{a},{b}"),
    "BenchLink": "Name:,rails\nChannel,Name,Function,Range,Resolution,AdvSettings,Scale,Gain,Offset,Label\n"
    "101,p1,DC Voltage,Auto,5.5,DC Voltage,False,1,0,VDC\n"
    "Scan,Time,101 <p1> (VDC),Alarm 101,102 <p2> (VDC),Alarm 102\n" + wide("{n}," + US + ":000,{a},0,{b},2"),
    "BenchLink, a stamp a channel": "Scan,101 (Time stamp),101 (VDC),102 (Time stamp),102 (VDC)\n"
    + wide("{n}," + US + ":000,{a}," + US + ":040,{b}"),
    "BenchVue": "Address,USB0::1\nModel,DAQ970A\nSerial Number,MY1\nDate,2024-05-17\n\n"
    "Scan Sweep Time (Sec),Scan Number,101 (Vdc)- p1,102 (Vdc)- p2\n" + wide(US + ",{n},{a},{b}"),
    "Campbell": '"TOA5","hill","CR1000","1","Std.32","CPU:a.CR1","7","Daily"\nTIMESTAMP,RECORD,p1,p2\n'
    'TS,RN,Volts,Volts\n"","",Smp,Smp\n' + wide(ISO + ",{n},{a},{b}", 4711),
    "Graphtec": "Model,GL840\nData\nNo.,Date&Time,ms,CH1,CH2,Alarm1\nNO.,Time,ms,V,V,A1234567890\n"
    + wide("{n},{t:%Y/%m/%d %H:%M:%S},0,+{a},+{b},LLLL"),
    "HOBO": '"Plot Title: rails"\n"#","Date Time, GMT+00:00","Volt, V (LGR S/N: 1)","Volt, V (LGR S/N: 2)",'
    '"Stopped (LGR S/N: 1)"\n' + wide("{n},{t:%m/%d/%y %I:%M:%S %p},{a},{b},"),
    "date and time apart": "Serial:;77\nIndex;Date;Time;p1;p2\n" + wide("{n};{t:%d.%m.%Y;%H:%M:%S};{a};{b}"),
    "Home Assistant": ENTITIES + long("sensor.{u}_voltage,{x}," + ISO),
    "Home Assistant, with more": ENTITIES
    + long("sensor.{u},{x}," + ISO, "switch.{u},on," + ISO, "sensor.{u}_temperature,{c}," + ISO),
    "Home Assistant, a switch first": ENTITIES
    + long("switch.{u},on," + ISO) * 5
    + long("sensor.{u},{x}," + ISO),
    "MQTT": "time,topic,payload\n" + long(ISO + ",rack/{u},{x}"),
    "ThingSpeak": "created_at,entry_id,field1,field2\n" + wide("{t:%Y-%m-%d %H:%M:%S} UTC,{n},{a},{b}", 350),
    "InfluxDB 2": FLUX_RAIL,
    "InfluxDB 2, pivoted": ",result,table,_time,_measurement,rack,rail\n"
    + long(",_result,{k}," + ISO + ",psu,{u},{x}"),
    "InfluxDB 1": "name,tags,time,rail\n" + long("psu,rack={u},{unix}000000000,{x}"),
    "Grafana": 'sep=,\n"Time","p1","p2"\n' + wide("{t:%Y-%m-%d %H:%M:%S},{a} V,{b} V"),
    "Grafana, old": "Series;Time;Value\n" + long('"{u}";"{t:%Y-%m-%dT%H:%M:%S}+00:00";{x}'),
    "Prometheus": "__name__,instance,job,timestamp,value\n" + long("rail_volts,{u}:9100,node,{unix},{x}"),
    "Zabbix": "itemid,clock,value,ns\n" + long("2330{k},{unix},{x},0"),
}


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_readings(name, is_first):
    assert readings(SAME[name], is_first=is_first) == CLEAN


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("unit,time,value\nA,1,12\nA,2,13\nC,1,12\nC,2,13\n", ["A", "C"]),
        ("time,value,unit\n1,12,A\n2,13,A\n1,12,F\n2,13,F\n", ["A", "F"]),
        ("unit,serial,time,value\n" + long("{u},SN{k}," + ISO + ",{x}"), ["p1", "p2"]),
        ("time,whole,other\n0,11,12\n1,12,12.5\n2,13,13\n3,14,13.5\n", ["other", "whole"]),
        ("time,Sample 1,Sample 2\n" + wide(ISO + ",{a},{b}"), ["Sample 1", "Sample 2"]),
        ("time,Alarm panel,Power amp\n" + wide(ISO + ",{a},{b}"), ["Alarm panel", "Power amp"]),
        ("time,PSU (A),PSU (B)\n" + wide(ISO + ",{a},{b}"), ["PSU (A)", "PSU (B)"]),
        ("time,Temp 1,Temp 2\n" + wide(ISO + ",{a},{b}"), ["Temp 1", "Temp 2"]),
        ("time,Main power,Spare\n" + wide(ISO + ",{a},{b}"), ["Main power", "Spare"]),
        ("time,operator,value\n1,Ann,11\n2,Bob,12\n3,Ann,13\n4,Bob,14\n", ["unit"]),
        ("time,wear\n0,0\n1,1\n2,2\n3,3\n", ["wear"]),
        ("time,value,n\n0,0,7.5\n1,1,7.5\n2,2,7.5\n3,3,7.5\n", ["unit"]),
        ("unit,time,trial,value\n" + long("{u}," + ISO + ",1,{x}", "{u}," + ISO + ",2,{x}"), ["p1", "p2"]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_only_looks_like_something_else_stays_a_unit(text, names):
    assert list(read(text).units) == list(read(text, is_first=True).units) == names


@pytest.mark.parametrize(
    ("text", "parameter"),
    [
        (FLUX_ALL, "rail"),
        ("time,host,metric,value\n" + long(ISO + ",{u},rail,{x}", ISO + ",{u},inlet,{c}"), "rail"),
        ("name,time,device,rail,inlet\n" + long("psu," + ISO + ",{u},{x},{c}"), "rail"),
        ("device,time,value,unit\n" + long("{u}," + ISO + ",{x},V", "{u}," + ISO + ",{c},°C"), "V"),
        ("time,p1 (V),p2 (V),fan (rpm)\n" + wide(ISO + ",{a},{b},{h}"), "p*"),
        (ENTITIES + long("sensor.{u}_voltage,{x}," + ISO, "sensor.{u}_power,{c}," + ISO), "voltage"),
    ],
    ids=lambda value: value[:30],
)
def test_several_parameters_are_never_merged(text, parameter):
    assert "choose with --parameter" in refusal(text, is_first=True)
    assert readings(text, parameter) == CLEAN


def test_a_field_is_asked_for_even_if_one_alone_fits_the_limits():
    assert "holds the parameters rail and inlet" in refusal(FLUX_ALL)
    assert 'did you mean "rail"' in refusal(FLUX_ALL, "rial")
    other_tags = FLUX_RAIL + "\n" + FLUX.replace("rack", "room") + long(FLUX_ROW + ",{c},inlet,air,hall")
    assert "row 33 begins a table with other columns" in refusal(other_tags)


def test_a_column_that_tells_apart_readings_at_one_time_is_asked_about():
    text = "serial,time,Point,value\n" + long("{u}," + ISO + ",out,{x}", "{u}," + ISO + ",in,{c}")
    assert '--column parameter="Point"' in refusal(text)
    options = TableOptions({"parameter": "Point"})
    assert list(read_history(Upload("f", text.encode()), options, None, "out", None).units.values()) == CLEAN


@pytest.mark.parametrize(
    "cell",
    [
        "unavailable",
        "Unknown",
        "NAN",
        "undefined",
        "+9.90000000E+37",
        "-9.9e37",
        "OVLD",
        "+OVER",
        "+++++++",
        "-9999",
    ],
)
def test_a_row_with_no_reading_is_skipped_and_named(cell):
    history = read(SAME["Home Assistant"] + f"sensor.p1_voltage,{cell},2024-06-01T00:00:00Z\n")
    assert list(history.units.values()) == CLEAN
    assert any(note.startswith("Skipped row 26: ") and f'"{cell}"' in note for note in history.notes)


def test_a_number_like_a_code_is_kept_among_its_like():
    assert readings("time,value\n0,1000\n1,999.9\n2,999\n") == [
        [(0, 1000), (15778800, 999.9), (31557600, 999)]
    ]


def test_says_what_each_column_served_for():
    history = read(SAME["BenchLink"])
    assert history.columns["value"] == ["101 <p1> (VDC)", "102 <p2> (VDC)"]
    assert history.columns["unused"] == ["Scan", "Alarm 101", "Alarm 102"]
    assert 'counts the rows: "Scan"' in history.notes[0]
    assert "another quantity: Room temp" in " ".join(read(SAME["room temperature"]).notes)
    assert "--column unit=4" in read(SAME["unit of measure"]).notes[0]


def conditions(text, name, **columns):
    source = Upload("f.csv", text.encode())
    history = read_history(source, TableOptions(columns), None, None, None, [name])
    assert list(history.units.values()) == CLEAN
    return [unit[name] for unit in history.conditions.values()]


OWN = [[30.5 + n % 5 for n in range(first, first + 12)] for first in (1, 13)]
SHARED = [OWN[0], OWN[0]]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("unit,time,value,Inlet (°C)\n" + long("{u}," + ISO + ",{x},{c}"), "inlet", OWN),
        ("time,p1,p2,room-temp\n" + wide(ISO + ",{a},{b},{c}"), "room-temp", SHARED),
        ("Time,101 (VDC),102 (VDC),103 <Air> (C)\n" + wide(ISO + ",{a},{b},{c}"), "air", SHARED),
        (FLUX_ALL, "inlet", OWN),
        (
            ENTITIES + long("sensor.{u}_voltage,{x}," + ISO, "sensor.{u}_temperature,{c}," + ISO),
            "temperature",
            OWN,
        ),
        (SAME["Home Assistant"] + wide("sensor.hall,{c}," + ISO), "sensor.hall", SHARED),
        (
            "time,agent,asset,parameter,value,kind\n"
            + long(ISO + ",r1,{u},rail,{x},watch", ISO + ",r1,{u},load,{n},signal")
            + wide(ISO + ",r1,,inlet,{c},signal")
            + wide(ISO + ",r2,,inlet,{h},signal")
            + "2024-06-01T00:00:00Z,r1,p1,rail,0,dismissed\n",
            "inlet",
            SHARED,
        ),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_condition_is_found_wherever_the_file_keeps_it(text, name, expected):
    assert conditions(text, name) == expected


def test_a_condition_that_is_absent_or_in_doubt_is_asked_about():
    text = "unit,time,value,Air in\n" + long("{u}," + ISO + ",{x},{c}")
    with pytest.raises(InputError, match="--column inlet=HEADER"):
        conditions(text, "inlet")
    assert conditions(text, "inlet", inlet="Air in") == OWN
    with pytest.raises(InputError, match="could be Hall temp and Roof temp"):
        conditions("time,p1,p2,Hall temp,Roof temp\n" + wide(ISO + ",{a},{b},{c},{c}"), "temperature")


def test_one_units_condition_is_not_taken_for_anothers():
    text = "time,device,metric,value\n" + long(ISO + ",{u},rail,{x}") + wide(ISO + ",p1,load,{c}")
    own, other = conditions(text, "load")
    assert own == OWN[0]
    assert all(map(math.isnan, other))
