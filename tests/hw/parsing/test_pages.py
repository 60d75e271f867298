"""Pages, messages and files, which are not judged as an instrument's line is."""

from pathlib import Path

import pytest

from astd_hw.parsing import metrics
from astd_hw.parsing.reply import parse_reply
from astd_hw.settings import parse_instrument, parse_source

SERVER = parse_instrument({"protocol": "http", "address": "http://127.0.0.1"}, Path())
NOW = 1_800_000_000
SIGNED = {"pattern": r"T: (-?[\d.]+)"}


def read(page, **keys):
    return parse_reply(page, parse_source(keys, SERVER), NOW)


@pytest.mark.parametrize(
    ("page", "keys", "expected"),
    [
        (b"T: &minus;5.2&deg;C", SIGNED, -5.2),
        (b"T: &#x2212;5.2", SIGNED, -5.2),
        ("T: −5.2".encode(), SIGNED, -5.2),
        (b"&minus;5.2&nbsp;&deg;C", {"unit": "°C"}, -5.2),
        (b"<b>&minus;5.2</b>", {"pattern": r"([\d.]+)<"}, "garbled"),
        (b"<b>&ndash;5.2</b>", {"pattern": r"(-?[\d.]+)<"}, "garbled"),
        (b"T: &minus;5.2", {"pattern": r"&minus;([\d.]+)"}, 5.2),
        (b"T: 5.2&deg;C", {"pattern": r"([\d.]+)&deg;C"}, 5.2),
        (b"T: 5.2&deg;C", {"pattern": r"([\d.]+)°C"}, 5.2),
        (b"T: 41&deg;F", {**SIGNED, "unit": "°C"}, "wrong-unit"),
        (b"Fan 1&nbsp;200 rpm", {"pattern": r"(\d+) rpm"}, "garbled"),
        ("Küche\x0c T: 21.5 °C".encode("latin-1"), SIGNED, 21.5),
        (b"a{color:red;#123456} T: 21.5", SIGNED, 21.5),
        (b"\x1b[32mT: 21.5\x1b[0m", SIGNED, 21.5),
        (b"T: 2\xfe\x07.5", SIGNED, "garbled"),
        (b"21.5\0", {}, 21.5),
        (b"2\x001.5", {}, "garbled"),
        (b'{"h": nan, "g": [-inf, ovf], "t": 21.5}', {"json": "t"}, 21.5),
        (b'{"h": nan, "note": ":nan,", "t": 21.5}', {"json": "h"}, "no-value"),
        (b'{"t": 21.5}\0', {"json": "t"}, 21.5),
        (b'{"t": 21,5}', {"json": "t"}, "garbled"),
        ('{"Küche": 21.5}'.encode("latin-1"), {"json": '"Küche"'}, 21.5),
        (b'{"fan.rpm","slot id"="a"} 7\n{"fan.rpm"} 8', {"metric": '{"fan.rpm", "slot id"="a"}'}, 7),
        (b'{"rpm",fan="1"} 7', {"metric": 'rpm{fan="1"}'}, 7),
        (b'rpm{fan="1"} 7\nrpm{fan="2"} x\nrpm{fan=3} 9', {"metric": 'rpm{fan="1"}'}, 7),
        (b'rpm{fan="1"} 7\nrpm{fan=3} 9', {"metric": "rpm"}, "garbled"),
        (b"rpm 7 %d000" % (NOW - 60), {"metric": "rpm"}, 7),
        (b"rpm 7 %d000" % (NOW - 60), {"metric": "rpm", "max_age": "10s"}, "stale"),
        (b"rpm 7 1700000000000", {"metric": "rpm"}, "stale"),
        (b"rpm 7 1700000000000", {"metric": "rpm", "max_age": "off"}, 7),
        (b"rpm 7 1700000000.5\n# EOF\n", {"metric": "rpm"}, "stale"),
        (b"rpm 7 1700000000", {"metric": "rpm"}, 7),
        (b"rpm 7 0", {"metric": "rpm"}, 7),
    ],
    ids=str,
)
def test_a_page_gives_its_number_or_a_reason_that_names_no_cable(page, keys, expected):
    reading = read(page, **keys)
    assert (reading.quality if reading.value is None else reading.value) == expected
    assert not any(word in (reading.detail or "") for word in ("baud", "cable", "framing"))


def test_a_minus_sign_that_the_earlier_release_passed_over_is_told():
    keys = {"pattern": r"T:.*?(-?[\d.]+) C"}
    assert read(b"T: &minus;5.2 C", **keys).unconverted == 5.2
    assert read(b"T: -5.2 C, U: &minus;1", **keys).unconverted is None


def test_many_parameters_parse_each_line_once_and_look_at_no_other_series(monkeypatch):
    calls = []
    parse_line, holds = metrics._parse_line, metrics.LabelCondition.holds
    monkeypatch.setattr(metrics, "_parse_line", lambda line: calls.append(line) or parse_line(line))
    sources = [parse_source({"metric": f'volts{{rail="{n}"}}'}, SERVER) for n in range(300)]
    monkeypatch.setattr(metrics.LabelCondition, "holds", lambda *given: calls.append(given) or holds(*given))
    page = "".join(f'volts{{rail="{n}"}} {n}\n' for n in range(300)).encode()
    assert [parse_reply(page, source).value for source in sources] == list(range(300))
    assert len(calls) == 2 * 300
