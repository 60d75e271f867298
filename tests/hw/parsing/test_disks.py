"""The profile smartctl."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_hw.parsing.reply import parse_reply
from astd_hw.settings import parse_instrument, parse_source
from support.instruments import meter
from support.sources import disk_output

DISK = parse_instrument({"profile": "smartctl"}, Path())
ATA = disk_output(
    (3, "Spin_Up_Time", 91, 0x0701A001A4, "420 (Average 416)"),
    (5, "Reallocated_Sector_Ct", 99, 8, "8"),
    (9, "Power_On_Hours", 71, 0x1234_0000_6590, "26000h+04m+54.612s"),
    (16, "Unknown_Attribute", 100, 1, "1"),
    (22, "Unknown_Attribute", 100, 2, "2"),
    (170, "Bad_Blk_Ct_Erl/Lat", 100, 0x0002_0000_0006, "2/6"),
    (188, "Command_Timeout", 100, 0x0004_0004_0004, "4 4 4"),
    (190, "Temperature_Case", 73, 0x2313_001B, "27 (Min/Max 19/35)"),
    (194, "Temperature_Celsius", 31, 0x12_0000_001F, "31 (0 18 0 0 0)"),
    (225, "Load/Unload_Cycle_Count", 98, 2100, "2100"),
    (231, "Drive_Temperature", 100, 0x2313_001B, "588447771"),
    (240, "Head_Flying_Hours", 100, 0x4_0000_0000_005A, "90h+11m+02.000s"),
    temperature={"current": 31},
    power_on_time={"hours": 26000},
)
SAS = disk_output(
    temperature={"current": 35},
    scsi_grown_defect_list=12,
    scsi_error_counter_log={"read": {"total_uncorrected_errors": 3, "gigabytes_processed": "41.500"}},
)
RAID = disk_output(temperature={"current": 0, "drive_trip": 0})
COLD = disk_output((194, "Temperature_Celsius", 100, 0, "0 (Min/Max -4/39)"), temperature={"current": 0})
UNKNOWN_DISK = disk_output((188, "Command_Timeout", 100, 0x0001_0002, "65538"))
DAMAGED = disk_output(
    (5, "Reallocated_Sector_Ct", 99, 8, "8"),
    smartctl={
        "messages": [{"string": "Warning! SMART Attribute Data Structure error: invalid SMART checksum."}]
    },
)


def read(output, **keys):
    return parse_reply(output, parse_source(keys, DISK))


@pytest.mark.parametrize(
    ("output", "keys", "expected"),
    [
        (ATA, {"field": "Spin_Up_Time"}, 420),
        (ATA, {"field": "Command_Timeout"}, 4),
        (ATA, {"field": "Temperature_Case", "unit": "°C"}, 27),
        (ATA, {"field": 194, "unit": "°F"}, 87.8),
        (ATA, {"field": "Head_Flying_Hours", "unit": "d"}, 3.75),
        (ATA, {"field": "Power_On_Hours"}, 26000),
        (ATA, {"field": "Power_On_Hours", "unit": "%"}, 71),
        (ATA, {"field": "Load/Unload_Cycle_Count", "unit": "cycles"}, 2100),
        (ATA, {"field": "22"}, 2),
        (ATA, {"field": "Bad_Blk_Ct_Erl/Lat", "pattern": r"/(\d+)"}, 6),
        (ATA, {"field": "Reallocated_Sector_Ct", "unit": "% left"}, 99),
        (SAS, {"field": "scsi_grown_defect_list"}, 12),
        (SAS, {"field": "scsi_error_counter_log.read.total_uncorrected_errors"}, 3),
        (SAS, {"field": "scsi_error_counter_log.read.gigabytes_processed"}, 41.5),
        (SAS, {"field": "temperature", "unit": "K"}, 308.15),
        (COLD, {"field": "Temperature_Celsius"}, 0),
        (COLD, {"field": "temperature"}, 0),
        (RAID, {"field": "temperature", "no_value": []}, 0),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else str(value),
)
def test_the_figure_that_smartctl_shows_is_read(output, keys, expected):
    assert read(output, **keys).value == expected


@pytest.mark.parametrize(
    ("output", "keys", "fix"),
    [
        (ATA, {"field": "Unknown_Attribute"}, "set field to 16 or 22"),
        (ATA, {"field": "Bad_Blk_Ct_Erl/Lat"}, "set pattern"),
        (ATA, {"field": "Drive_Temperature"}, "valid_range"),
        (ATA, {"field": "temperature", "unit": "V"}, "correct unit"),
        (ATA, {"field": "percentage_used"}, "check field"),
        (ATA, {}, "set field"),
        (SAS, {"field": "scsi_error_counter_log.read"}, "add one to field"),
        (RAID, {"field": "temperature"}, "no_value"),
        (UNKNOWN_DISK, {"field": "Command_Timeout"}, "several figures"),
        (DAMAGED, {"field": 5}, "checksum"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else str(value),
)
def test_a_doubtful_figure_is_refused_with_its_fix(output, keys, fix):
    reading = read(output, **keys)
    assert reading.value is None and fix in reading.detail


def test_a_reading_tells_where_the_earlier_release_took_another_number():
    fields = ("Spin_Up_Time", "Reallocated_Sector_Ct", "Temperature_Celsius")
    assert [read(ATA, field=field).unconverted for field in fields] == [0x0701A001A4, None, None]


@pytest.mark.parametrize(
    ("status", "expected"), [(4, 8), (68, 8), (2, "instrument-error"), (5, "instrument-error")]
)
def test_figures_are_read_unless_smartctl_could_not_ask_the_disk(status, expected):
    command = ["sh", "-c", f'echo "$0"; exit {status}', ATA.decode()]
    with meter("", profile="smartctl", command=command) as disk:
        assert disk.values({"field": 5}) == [expected]


ANY_JSON = st.recursive(
    st.none() | st.integers(-5, 300) | st.sampled_from(["", "1 2", "Fan"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["current", "value"]), inner),
    max_leaves=4,
)


@given(ANY_JSON, ANY_JSON)
def test_any_shape_of_output_gives_a_value_or_a_reason(one, other):
    output = disk_output(
        (194, one, other, one, other), (9, "Power_On_Hours", one, other, one), temperature=one
    )
    for field in ("temperature", 194, "Power_On_Hours"):
        reading = read(output, field=field)
        assert reading.value is not None or reading.detail
