"""Replies of real instruments, each with its right reading."""

import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from astd_hw.parsing.reply import parse_reply
from astd_hw.profiles import profile_names, read_profile
from astd_hw.settings import parse_instrument, parse_source

K2001 = "+4.99963E+00NVDC,+20586.204733SECS,+41045RDNG#,00EXTCHAN"
K2400 = "0.1,0.2,9.91e37,1234,5678"
AFG = "C1:BSWV WVTP,SINE,FRQ,0.3HZ,PERI,3.33333S,AMP,0.08V,OFST,0V"


def source_for(keys):
    keys = dict(keys)
    profile = {"profile": keys.pop("profile")} if "profile" in keys else {}
    instrument = parse_instrument({"address": "tcp://127.0.0.1:1", "protocol": "text", **profile}, Path())
    return parse_source({"query": "READ?", **keys}, instrument)


def read(reply, **keys):
    return parse_reply(reply if isinstance(reply, bytes) else reply.encode(), source_for(keys))


VALUES = [
    ("+146", {}, 146),
    ("-12345", {}, -12345),
    ("-0.123", {}, -0.123),
    ("5.00E-02", {}, 0.05),
    ("0.0E0", {}, 0),
    ("3.600000E-9", {}, 3.6e-9),
    ("+1.00000000E+003", {}, 1000),
    ("750000000", {"unit": "Hz"}, 7.5e8),
    ("#HA2F", {}, 2607),
    ("#ha2f", {}, 2607),
    ("#Q62", {}, 50),
    ("#b01011", {}, 11),
    ('"+1.5"', {}, 1.5),
    ("9.900000E+37", {"sentinels": False}, 9.9e37),
    ("+1.23456789E-03VDC, +11.664SECS, +236RDNG, 000, 0000LIMITS", {"unit": "V"}, 1.23456789e-3),
    (
        "+2.63107650E-05ADC,+81720.815841SECS,+833425RDNG#",
        {"profile": "keithley-2700", "unit": "uA"},
        26.310765,
    ),
    ("+2.6E-05ADC,+81720.8SECS,+833425RDNG#", {"field": 3, "unit": "RDNG#"}, 833425),
    ("+1.002E+02OHM4W", {"unit": "Ω"}, 100.2),
    ("+7.2E+01F", {"unit": "°F"}, 72),
    ("+2.95E+02K", {"unit": "K"}, 295),
    (K2001, {"unit": "V"}, 4.99963),
    (K2001, {"field": 1}, 4.99963),
    ("+1.0002E+03NOHM,+1.0SECS", {"profile": "keithley-2001", "unit": "ohm"}, 1000.2),
    ("+2.5E+01NC", {"profile": "keithley-2001", "unit": "°C"}, 25),
    (K2400, {"field": 2}, 0.2),
    (K2400, {"profile": "keithley-2400", "query": ":MEASURE:CURRENT?"}, 0.2),
    ("NAI 1.2345E-06", {"profile": "keithley-4200a"}, 1.2345e-6),
    ("NAI-1.2345E-06", {"profile": "keithley-4200a"}, -1.2345e-6),
    ("+1.73730000E-03 VDC", {"unit": "V"}, 1.7373e-3),
    ("2.61950000E+01 C,000000000.017,1003,2", {"unit": "degC"}, 26.195),
    ("+1E+9", {"unit": "Hz"}, 1e9),
    ("+1E+9", {"unit": "ohm", "overload": []}, 1e9),
    ("+1.00000000E+09", {"query": "FREQ?"}, 1e9),
    ("+1.00000000E+09 HZ", {}, 1e9),
    ("+1.00000001E+09", {"unit": "ohm"}, 1.00000001e9),
    ("1000000000", {"unit": "bit/s"}, 1e9),
    ("+2.25772018E+01_C,+120.5SECS,+00012RDNG#", {"profile": "keithley-2700", "unit": "°C"}, 22.5772018),
    ("+7.2E+01_F,+120.5SECS", {"unit": "°F"}, 72),
    ("R-130", {"profile": "oxford-ps120", "query": "R18"}, -1.3),
    ("R+130", {"profile": "oxford-ps120", "query": "R6", "implied_decimals": 1}, 13),
    ("00 00 4b 46 7f ff 0c 10 1c : crc=1c YES\n00 00 4b 46 7f ff 0c 10 1c t=0", {"profile": "ds18b20"}, 0),
    ("ST,NT,-  1.234kg", {"pattern": r"([-+] *[\d.]+)kg"}, -1.234),
    ("ST,NT,+  1.234kg", {"pattern": r"([\d.]+)kg"}, 1.234),
    ("ST,NT,-  1.234kg", {"field": 3, "unit": "kg"}, -1.234),
    ("+   62.916 GN", {"separator": " ", "field": 2}, 62.916),
    ("OL,1.5,2.5", {"field": 3}, 2.5),
    ("12.5,OL", {"field": 1}, 12.5),
    ("OL 230.1", {"pattern": r"([\d.]+)", "statuses": {"OL": "good"}}, 230.1),
    ("NO ERROR 12.5 V", {"pattern": r"([\d.]+) V"}, 12.5),
    ("12:00 - 21.5", {"pattern": r" - ([\d.]+)"}, 21.5),
    ("T=21.5,40", {"pattern": r"T=([\d.]+)"}, 21.5),
    ("T=21,H=40", {"pattern": r"T=(\d+)"}, 21),
    ("T=21,H=40", {"field": "T"}, 21),
    ("12:00:01,21", {"pattern": r"(\d+)$"}, 21),
    ("CH1,21", {"pattern": r"(\d+)$"}, 21),
    ("1=12,2=3", {"pattern": r"1=(\d+)"}, 12),
    ("T=21.5-OK", {"pattern": r"T=([\d.]+)"}, 21.5),
    ("-\t21.5", {"field": 2}, 21.5),
    ("T=21.5°C", {"pattern": r"T=([\d.]+)", "unit": "degC"}, 21.5),
    ("21,40,1013", {"pattern": r"^(\d+)"}, 21),
    ("21,40", {"pattern": r"^\d+,(\d+)"}, 40),
    ("21,40", {"pattern": r"^([^,]+)"}, 21),
    ("CH 1 234 W", {"pattern": r"CH 1 ([\d.]+) W"}, 234),
    ("1.5 MOHM", {"unit": "kΩ"}, 1500),
    ("P=6,726 W", {"pattern": r"P=([\d,]+)", "decimal_comma": True}, 6.726),
    ("A00120034", {"pattern": r"A\d{4}(\d{4})"}, 34),
    ("cpu 123 456 789", {"pattern": r"cpu (\d+)"}, 123),
    ("<td>21.5</td>", {"pattern": r"([\d.]+)"}, 21.5),
    ("U=12 mV", {"pattern": r"U=(\d+)", "unit": "V", "scale": 0.001}, 12),
    ("1.5 V, 2.5 A", {"pattern": r"([\d.]+)"}, 1.5),
    ("Température: 21.5", {"pattern": r": (\S+)"}, 21.5),
    ("H=40\r\nT=21.5\r\nOK", {"pattern": r"^T=(\S+)$"}, 21.5),
    ("T=20.5\nT=33.5\nH=40\nERROR: retrying", {"pattern": r"T=(\S+)", "line": "last"}, 33.5),
    ("time,t\n1,20.5\n2,33.5", {"field": 2, "line": "last"}, 33.5),
    ("+1.2345E+0 VDC, +6.789E+3 HZ", {"profile": "fluke-45", "field": 2, "unit": "kHz"}, 6.789),
    ("9.323E0,VDC,NORMAL,NONE", {"profile": "fluke-287", "unit": "V"}, 9.323),
    ("9.323E0,VDC,NORMAL,NONE", {"unit": "V"}, 9.323),
    ("t: 55.69 C", {"unit": "C"}, 55.69),
    ("t: 55.69 C", {"profile": "fluke-7341", "unit": "°C"}, 55.69),
    (":MEASUREMENT:IMMED:VALUE 2.4631931782E0", {}, 2.4631931782),
    (":MEASUREMENT:MEAS1:VALUE 2.5", {}, 2.5),
    (":MEASUREMENT:MEAS1:VALUE 2.5", {"profile": "tektronix"}, 2.5),
    ("C1:PAVA FREQ,2.50E+04Hz", {"unit": "Hz"}, 25000),
    ("C1:PAVA DUTY,9.48E+01%", {"unit": "%"}, 94.8),
    ("C1:PAVA DUTY,9.48E+01%", {"field": 2}, 94.8),
    ("C1:PAVA OVSP,2.5E+00%", {"field": "OVSP"}, 2.5),
    ("RISE,3.600000E-9", {"unit": "s"}, 3.6e-9),
    (AFG, {"field": "FRQ", "unit": "Hz"}, 0.3),
    (AFG, {"field": "peri", "unit": "ms"}, 3333.33),
    ("1.4Mpts", {}, 1.4e6),
    ("14Kpts", {"unit": "pts"}, 14000),
    ("12MV", {"unit": "V"}, 0.012),
    ("12MV", {"unit": "mV"}, 12),
    ("12MA", {"unit": "A"}, 0.012),
    ("12MA", {}, 0.012),
    ("12MF", {"unit": "F"}, 0.012),
    ("12MHZ", {"unit": "Hz"}, 12e6),
    ("12MOHM", {"unit": "Ohm"}, 12e6),
    ("12 mOhm", {"unit": "Ohm"}, 0.012),
    ("12 mHz", {"unit": "Hz"}, 0.012),
    ("12MAV", {"unit": "V"}, 12e6),
    ("12 µA", {"unit": "mA"}, 0.012),
    ("4.7NF", {"unit": "nF"}, 4.7),
    ("1.2 V DC", {"unit": "V"}, 1.2),
    ("12PA", {"unit": "A"}, 12e-12),
    ("12 kPa", {"unit": "Pa"}, 12000),
    ("12 mA", {"unit": "amperes"}, 0.012),
    ("1.2VAC", {"unit": "Vrms"}, 1.2),
    ("1200 RPM", {"unit": "rpm"}, 1200),
    ("-127 dBm", {"unit": "dBm"}, -127),
    (b"21.5 \xb0C", {"unit": "°C"}, 21.5),
    ("+5.0E-02VDC", {"unit": "A", "reply_unit": "mV", "scale": 2}, 50),
    ("R+130", {"profile": "oxford-ps120", "query": "R0"}, 1.3),
    ("R+1.30", {"profile": "oxford-ps120", "query": "R0"}, 1.3),
    ("S S     100.00 g", {"profile": "mt-sics", "unit": "g"}, 100),
    ("S S    -100.00 mg", {"profile": "mt-sics", "unit": "g"}, -0.1),
    ("MANUFACTURE,INSTR2013,0,01-02;1", {"field": 5}, 1),
    ("#14a,\nc;2.5", {"field": 2}, 2.5),
    ('"a,b",7', {"field": 2}, 7),
    ("T=21.5 H=40.25", {"field": "H"}, 40.25),
    ("temp: 21.5 C, hum: 40 %", {"field": "hum", "unit": "%"}, 40),
    ("1,25;3,5", {"field": 2, "decimal_comma": True}, 3.5),
    ("1.5  2.5", {"field": 2, "separator": " "}, 2.5),
    ("PV 24.5 OK", {"pattern": r"PV (\S+) OK"}, 24.5),
    ("-.123E+0", {"format": r"-?\.\d+E\+0"}, -0.123),
    ("4b 46 : crc=1f YES\n4b 46 t=21562", {"profile": "ds18b20"}, 21.562),
]

REFUSALS = [
    ("+9.90000000E+37", {}, "overload", "positive"),
    ("-9.90000000E+37", {}, "overload", "negative"),
    ("9.91000000E+37", {}, "no-value", ""),
    ("1E999", {"sentinels": False}, "overload", ""),
    ("+9.99999999E+37,VAC,OL,NONE", {"profile": "fluke-287"}, "overload", ""),
    ("+1.0E+0,VAC,OL,NONE", {"field": 1}, "overload", ""),
    ("0\r+9.99999999E+37,VAC,OL,NONE", {"field": 1}, "ambiguous", "profile"),
    ("+4.99963E+00OVDC,+1.0SECS", {"unit": "V"}, "overload", ""),
    ("+4.99963E+00RVDC", {"unit": "V"}, "ambiguous", "statuses"),
    ("+7.2E+01NF", {"unit": "F"}, "ambiguous", "prefix"),
    (K2400, {}, "ambiguous", "set field"),
    (K2400, {"field": 3}, "no-value", ""),
    (K2400, {"field": 6}, "garbled", "field"),
    ("+1.01194701E-05VDC+1.01928472E-05VDC,+1.471E+00SECS", {"field": 1}, "garbled", "run together"),
    ("+1.01194701E-05VDC+1.01928472E-05VDC,+1.471E+00SECS", {"field": 2}, "garbled", "run together"),
    ("+1.0E-05+1.0E-05", {}, "garbled", ""),
    ("1.2341.234", {}, "garbled", ""),
    ("+.99963E+00NVDC,+1.0SECS", {"unit": "V"}, "ambiguous", "format"),
    ("+499963E+00NVDC", {"unit": "V"}, "ambiguous", "format"),
    ("+.99963E+00NVDC,+1.0SECS", {"profile": "keithley-2001"}, "garbled", "format"),
    ("+4.9996300E+00VDC", {"profile": "keithley-2700"}, "garbled", "format"),
    ("+1.2345E", {}, "garbled", ""),
    ("+1.2345E-", {}, "garbled", ""),
    ("VAI 1.0000E+00", {"profile": "keithley-4200a"}, "overload", ""),
    ("CAI 1.0000E-03", {"profile": "keithley-4200a"}, "overload", ""),
    ("XAI 1.0000E-03", {"profile": "keithley-4200a"}, "ambiguous", "statuses"),
    ("CAI 1.0000E-03", {}, "ambiguous", "profile"),
    ("NAI 1.0E-03,CAI 1.0E-03", {"field": 2}, "ambiguous", "profile"),
    ("+1.0E0,CEL,OPEN_TC,NONE", {"field": 1}, "ambiguous", "OPEN_TC"),
    ("C2:PAVA PKPK,1.2E-01V,GT", {"field": 2}, "ambiguous", "GT"),
    ("1.0119VDC,+1.4SECS+1.0192VDC,+1.5SECS", {"field": 1}, "garbled", "run together"),
    ("+.99963", {}, "ambiguous", "format"),
    ("US,+00123.45 g", {"unit": "g"}, "ambiguous", "profile"),
    ("VAI+1.0000E-03", {}, "ambiguous", "profile"),
    ("?>", {}, "instrument-error", ""),
    ("!>", {}, "instrument-error", ""),
    ("3>", {}, "garbled", ""),
    ("+1E+9", {"profile": "fluke-45", "unit": "Hz"}, "overload", ""),
    ("+1E+9", {"unit": "V"}, "ambiguous", "overload = [1e+09]"),
    ("-9.99999E+9", {}, "ambiguous", "overload"),
    ("-9.99999E+9", {"profile": "fluke-8840a"}, "overload", ""),
    ("+1.0032E+21", {}, "ambiguous", "profile"),
    ("+1.0032E+21", {"profile": "fluke-8840a"}, "instrument-error", ""),
    (":MEASUREMENT:IMMED:VALUE 9.9E37", {}, "overload", ""),
    ("C1:PAVA FREQ,****", {}, "no-value", ""),
    (AFG, {"unit": "V"}, "ambiguous", "set field"),
    (AFG, {"field": "PHSE"}, "garbled", "PHSE"),
    ("12 mhz", {"unit": "Hz"}, "ambiguous", "prefix"),
    ("12M", {}, "ambiguous", "set unit"),
    ("1.5K", {"unit": "ohm"}, "wrong-unit", "'K'"),
    ("+1.0E+00ADC", {"unit": "V"}, "wrong-unit", "ADC"),
    ("+1.0E+00VAC", {"unit": "VDC"}, "wrong-unit", "VAC"),
    ("+7.2E+01F", {"unit": "C"}, "wrong-unit", ""),
    ("9.3E0,OHM,NORMAL,NONE", {"field": 1, "unit": "V"}, "wrong-unit", ""),
    ("+1.0E-03VDC", {"unit": "mV", "scale": 1000}, "ambiguous", "reply_unit"),
    ("OL", {}, "overload", ""),
    ("OVLD VDC", {}, "overload", ""),
    ("5.1V,OL", {"unit": "V"}, "ambiguous", "set field"),
    ("STALE 5.1E0", {}, "instrument-error", ""),
    ("+1.0E+9", {"unit": "ohm"}, "ambiguous", "overload"),
    ("-999.0", {"unit": "C"}, "ambiguous", "no_value = [-999]"),
    ("1.2Vpp", {"unit": "Vrms"}, "wrong-unit", ""),
    ("+0.000", {"unit": "K"}, "ambiguous", "no_value"),
    ("R+130", {}, "ambiguous", "pattern"),
    ("?B", {"profile": "oxford-ps120"}, "instrument-error", ""),
    ("S S 100.00 g", {"unit": "g"}, "ambiguous", "profile"),
    ("S I", {"profile": "mt-sics"}, "no-value", ""),
    ("S +", {"profile": "mt-sics"}, "overload", ""),
    ("S -", {"profile": "mt-sics"}, "overload", ""),
    ("ET", {"profile": "mt-sics"}, "instrument-error", ""),
    ("nan", {}, "no-value", ""),
    ("-inf", {}, "no-value", ""),
    ("ovf", {}, "no-value", ""),
    ("1_0", {}, "garbled", ""),
    ("１２", {}, "garbled", ""),
    ("-127.00", {"unit": "C"}, "ambiguous", "no_value = [-127]"),
    ("-127.00", {"profile": "arduino"}, "no-value", ""),
    ('-113,"Undefined header;BOGUS?"', {"field": 1}, "instrument-error", ""),
    ("+0, No Error", {"field": 1}, "instrument-error", ""),
    ("ERROR 12", {}, "instrument-error", ""),
    ("ERR,5", {"field": 2}, "instrument-error", ""),
    ("Version 1.2", {}, "ambiguous", 'field = "Version"'),
    ("MANUFACTURE,INSTR2013,0,01-02;1", {}, "ambiguous", "set field"),
    ("#141234", {}, "garbled", "block"),
    ("+1.0000E+09 OHM", {"unit": "ohm"}, "ambiguous", "overload"),
    ("-1000000000", {"unit": "V"}, "ambiguous", "overload"),
    ("9.90E+09", {"unit": "Torr"}, "ambiguous", "overload"),
    ("99.9E8", {}, "ambiguous", "overload"),
    ("R+130", {"profile": "oxford-ps120", "query": "R3"}, "ambiguous", "implied_decimals"),
    ("R+130", {"profile": "oxford-ps120", "query": "R7", "scale": 0.01}, "ambiguous", "implied_decimals"),
    (f"{'00 ' * 9}: crc=00 YES\n{'00 ' * 9}t=0", {"profile": "ds18b20"}, "no-value", "wires"),
    (f"{'00 ' * 9}: crc=00 YES\n{'00 ' * 9}t=0", {"pattern": r"t=(\S+)"}, "no-value", "wires"),
    ("ff 07 : crc=1f YES\nff 07 t=127937", {"profile": "ds18b20"}, "no-value", "valid_range"),
    ("T=20.5\nT=21.5\nT=33.5", {"pattern": r"T=(\S+)"}, "ambiguous", 'line = "last"'),
    ("T=20.5\nT=21.5", {"pattern": r"^T=(\S+)"}, "ambiguous", 'line = "last"'),
    ("T=20.5\nT=21.5", {"field": "T"}, "ambiguous", 'line = "last"'),
    ("12.1V 5.0V", {"pattern": r"([\d.]+)V"}, "ambiguous", "pattern"),
    ("CH1 25", {"pattern": r"(\d+)"}, "ambiguous", "pattern"),
    ("ST,NT,-  1.234kg", {"pattern": r"(-?\d+\.\d+)kg"}, "garbled", "sign"),
    ("ST,NT,-  1.234kg", {"pattern": r"[-+] *([\d.]+)kg"}, "garbled", "sign"),
    ("T=-5.5", {"pattern": r"T=\D*([\d.]+)"}, "garbled", "sign"),
    ("T=-5.5", {"pattern": r"T=([\d.]+)"}, "garbled", "pattern"),
    ("T −5.5", {"pattern": r"([\d.]+)"}, "garbled", "sign"),
    ("1.234- kg", {"pattern": r"([\d.]+)"}, "garbled", "sign"),
    ("-   62.916 GN", {"separator": " ", "field": 2}, "garbled", "sign"),
    ("P=6,726 W", {"pattern": r"P=([\d.]+)"}, "garbled", "part of a number"),
    ("P=1 234 W", {"pattern": r"([\d.]+) W"}, "garbled", "part of a number"),
    ("1.5 MW", {"unit": "kW"}, "ambiguous", "two meanings"),
    ("P=6,726 W", {"pattern": r"([\d.]+) W"}, "garbled", "part of a number"),
    ("P=6,726 W", {"pattern": r"P=([\d.]+).*W"}, "garbled", "part of a number"),
    ("P=6,726 W", {"field": "P"}, "garbled", "part of a number"),
    ("P=6 726 W", {"pattern": r"P=(\d+)"}, "garbled", "part of a number"),
    ("P=6'726", {"pattern": r"P=(\d+)"}, "garbled", "part of a number"),
    ("T=21,5", {"pattern": r"T=(\d+)"}, "garbled", "decimal_comma"),
    ("726 W", {"pattern": r".*(\d+) W"}, "garbled", "part of a number"),
    ("1.5E-3", {"pattern": r"([\d.]+)E"}, "garbled", "part of a number"),
    ("21.5", {"pattern": r"(\d+)\.\d"}, "garbled", "part of a number"),
    ("R=4.7k", {"pattern": r"R=([\d.]+)", "unit": "ohm"}, "wrong-unit", "scale"),
    ("T=72 F", {"pattern": r"T=(\d+)", "unit": "°C"}, "wrong-unit", "scale"),
    ("CH1:6,726 W", {"pattern": r"([\d.]+) W"}, "garbled", "part of a number"),
    ("P6,726 W", {"pattern": r"([\d.]+) W"}, "garbled", "part of a number"),
    ("S=0x1F", {"pattern": r"S=(\d+)"}, "garbled", "part of a number"),
    ("R >100", {"pattern": r"(\d+)"}, "overload", ""),
    ("U=12 mV", {"pattern": r"U=(\d+)", "unit": "V"}, "wrong-unit", "scale"),
    ("OL,NT,+ 99.999kg", {"pattern": r"([\d.]+)kg"}, "overload", "statuses"),
    ("OL,NT,+ 99.999kg", {"field": 3, "unit": "kg"}, "overload", "statuses"),
    ("US,GS,+  1.234kg", {"pattern": r"([\d.]+)kg"}, "unsettled", "statuses"),
    ("1.234 g ?", {"pattern": r"([\d.]+) g"}, "unsettled", "statuses"),
    ("1,234", {}, "ambiguous", "field"),
    ("1 234", {}, "garbled", ""),
    (b"\x002.5", {}, "garbled", "control"),
    (b"\xab1\xae\xb5", {}, "garbled", '"7O1"'),
    ("1.5E-3", {"pattern": r"([\d.]+)"}, "garbled", "part of a number"),
    ("T -1.5", {"pattern": r"([\d.]+)"}, "garbled", "part of a number"),
    ("4b 46 : crc=1f NO\n4b 46 t=21562", {"profile": "ds18b20"}, "garbled", ""),
    ("50 05 : crc=1f YES\n50 05 t=85000", {"profile": "ds18b20"}, "no-value", ""),
]


@pytest.mark.parametrize(("reply", "keys", "value"), VALUES)
def test_right_value(reply, keys, value):
    reading = read(reply, **keys)
    assert (reading.value, reading.quality) == (value, "good"), reading.detail


@pytest.mark.parametrize(("reply", "keys", "quality", "fix"), REFUSALS)
def test_refusal_keeps_the_reply_and_names_the_fix(reply, keys, quality, fix):
    reading = read(reply, **keys)
    assert (reading.value, reading.quality) == (None, quality), reading.detail
    assert fix in reading.detail
    assert reading.raw == reply or isinstance(reply, bytes)


@pytest.mark.parametrize(
    ("reply", "keys", "right"), [row[:3] for row in VALUES + REFUSALS if "profile" in row[1]]
)
def test_without_its_profile_a_reply_is_right_or_refused(reply, keys, right):
    reading = read(reply, **{key: value for key, value in keys.items() if key != "profile"})
    # Nothing but the profile can tell these from a gigahertz and from a meter with fewer digits.
    if reply not in ("+1E+9", "+4.9996300E+00VDC"):
        assert reading.quality != "good" or reading.value == right
    else:
        assert reading.quality == "good"


def test_an_unsettled_reading_is_kept_and_flagged():
    reading = read("S D 1.234 g", profile="mt-sics", unit="g")
    assert (reading.value, reading.quality, reading.raw) == (1.234, "unsettled", "S D 1.234 g")


SOURCES = [source_for(keys) for _, keys, *_ in VALUES + REFUSALS]
PIECES = [*'0123456789+-.,;:Ee "#=\r\n\t\0>?*%°', "VDC", "N", "M", "OL", "nan", "#1", "E+308", "9.9E37", "T="]
REPLIES = st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=14).map(
    lambda p: "".join(p).encode()
)


@settings(max_examples=250)
@given(REPLIES)
def test_any_bytes_give_a_value_or_a_quality(reply):
    for source in SOURCES[::3]:
        reading = parse_reply(reply, source)
        if reading.quality in ("good", "unsettled"):
            assert math.isfinite(reading.value)
        else:
            assert reading.value is None and reading.detail and (reading.raw or not reply)


@given(
    st.floats(-1e8, 1e8),
    st.sampled_from(["{:+.8E}", "{:.3f}", "{:.6e}"]),
    st.sampled_from(["", "VDC", " V", "NVDC"]),
)
def test_any_ordinary_number_is_read_exactly(value, form, suffix):
    assert read(form.format(value) + suffix, unit="V").value == float(form.format(value))


@given(st.floats(1e-6, 1e6), st.integers(0, 14))
def test_a_strict_format_catches_any_lost_byte(value, place):
    reply = f"{value:+.8E}VDC"
    assert read(reply[:place] + reply[place + 1 :], profile="keithley-2700", unit="V").value is None


@pytest.mark.parametrize("last", ["T=nan", "T=-5.0", "T=ERR", "T=9.9E37"])
def test_a_bad_last_line_does_not_bring_back_an_older_value(last):
    reading = read(f"T=20.5\n{last}\nH=40", pattern=r"T=([\d.]+)", line="last")
    assert (reading.value, reading.raw) == (None, last)


@pytest.mark.parametrize("filler", [b"1", b",", b" ", b"a", b"a ", b'"', b"1.", b"#1", b"a:", b"-", b"a="])
def test_a_reply_of_the_largest_size_is_refused(filler):
    reading = read(filler * (65_536 // len(filler)) + b"!x")
    assert reading.value is None and len(reading.raw) < 1100


@pytest.mark.parametrize("name", profile_names())
def test_each_shipped_profile_is_valid_and_described(name):
    profile = read_profile(name, Path())
    scheme = profile.get("protocol") if profile.get("protocol") in ("snmp", "http") else "tcp"
    instrument = parse_instrument({"address": f"{scheme}://127.0.0.1:1", "profile": name}, Path())
    query = profile.get("example_query", "READ?" if instrument.protocol == "scpi" else "")
    assert parse_source({"query": query}, instrument).query == query
    assert profile["about"]
