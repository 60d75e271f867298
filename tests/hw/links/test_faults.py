"""Whatever goes wrong, a reading is right or refused, and the instrument heals."""

import itertools
import threading
import time

import pytest

from astd_hw import instrument
from astd_hw.links import pairing
from astd_hw.sim.device import Device
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.prologix import Prologix
from astd_hw.sim.servers import PtyServer, TcpServer
from astd_hw.timing import REAL_TIME
from support.instruments import LINKS, Script, meter, meters, serve
from support.processes import wait_for

RIGHT = {"A?": 1.5, "B?": 2.5, "C?": 3.5}
QUERIES = {query: lambda value=value: value for query, value in RIGHT.items()}
TIMEOUT = 0.1
QUICK = f"{TIMEOUT}s"


def line(query):
    return b"%r\n" % RIGHT[query] if query in RIGHT else b"ACME,M1,7,1.0\n"


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("dialect", ["minimal", "bare"])
def test_no_fault_gives_a_wrong_number(link, dialect, tmp_path):
    device = Device(QUERIES, dialect)
    with serve(device, link, tmp_path) as server, meter(server.address, timeout=QUICK) as dmm:
        # A stray reading is well formed: only reading again, as a check does, shows it up.
        faults = FAULTS.keys() - {"stray"} if dialect == "minimal" else {"silent", "late", "cut", "banner"}
        for fault in sorted(faults):
            device.faults.inject(fault, delay=1.5 * TIMEOUT)
            dmm.heals(RIGHT)


@pytest.mark.parametrize("link", LINKS)
def test_a_reply_later_than_any_quiet_period(link, tmp_path):
    device = Device(QUERIES, "bare")
    with serve(device, link, tmp_path) as server, meter(server.address, timeout=QUICK) as dmm:
        dmm.heals(RIGHT)
        device.faults.inject("late", delay=8 * TIMEOUT)
        assert dmm.values("A?") == ["timeout"]
        dmm.heals({"B?": 2.5, "C?": 3.5})


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("knows_identity", [True, False])
@pytest.mark.parametrize("overtaken_by", [0, 3])
def test_a_late_reply_that_lands_just_before_another(link, knows_identity, overtaken_by, tmp_path):
    """The script outlives a TCP connection, as the serial line behind a device server does."""
    held, countdown = [], [overtaken_by]

    def answer(query):
        if query == "SLOW?":
            held.append(b"99.5\n")
        if query not in RIGHT:
            return line(query) if query == "*IDN?" and knows_identity else None
        countdown[0] -= bool(held)
        return (held.pop() if held and countdown[0] < 0 else b"") + line(query)

    with serve(Script(answer), link, tmp_path) as server, meter(server.address, timeout=QUICK) as dmm:
        dmm.heals({"A?": 1.5})
        wait_for(lambda: dmm.values("SLOW?") and held)
        while held:
            dmm.heals(RIGHT)
        dmm.heals(RIGHT)


@pytest.mark.parametrize("dialect", ["minimal", "bare"])
def test_an_instrument_that_is_always_too_slow_is_never_read_one_behind(dialect, tmp_path):
    device = Device(QUERIES, dialect)
    with serve(device, "pty", tmp_path) as server, meter(server.address, timeout=QUICK) as dmm:
        dmm.heals(RIGHT)
        device.faults.inject("late", count=6, delay=1.3 * TIMEOUT)
        dmm.heals(RIGHT)


def test_a_reply_owed_to_the_ports_last_user_is_not_taken(tmp_path):
    device = Device(QUERIES, "minimal")
    with serve(device, "pty", tmp_path) as server:
        with meter(server.address, timeout=QUICK) as earlier:
            earlier.heals(RIGHT)
            device.faults.inject("late", delay=4 * TIMEOUT)
            earlier.values("A?")
        with meter(server.address) as later:
            assert later.values("B?", "C?") == [2.5, 3.5]


def test_a_late_reply_to_the_same_query_is_not_taken_as_fresh(tmp_path):
    replies = [b"99.5\n1.5\n", None]
    script = Script(lambda query: replies.pop() if replies else line(query))
    with (
        serve(script, "pty", tmp_path) as server,
        meter(server.address, protocol="text", timeout=QUICK) as dmm,
    ):
        assert dmm.values("A?") == ["timeout"]
        dmm.heals({"A?": 1.5})


def test_one_time_out_fails_that_reading_alone():
    with TcpServer(Device(QUERIES, "minimal")) as server, meter(server.address, timeout=QUICK) as dmm:
        wait_for(lambda: dmm.values("A?", "BOGUS?", "B?") == [1.5, "timeout", 2.5])


def test_queries_that_are_never_answered_rest_and_starve_no_other(monkeypatch):
    monkeypatch.setattr(instrument, "FIRST_BACK_OFF", 4)
    with TcpServer(Device(QUERIES, "minimal")) as server, meter(server.address, timeout=QUICK) as dmm:
        expected = ["offline", "offline", "offline", 1.5]
        wait_for(lambda: dmm.values("X?", "Y?", "Z?", "A?") == expected)


@pytest.mark.parametrize("link", LINKS)
def test_replugging_heals_and_repeats_the_setup(link, tmp_path):
    device = Device(QUERIES)
    with serve(device, link, tmp_path) as server, meter(server.address, setup=["SYST:REM"]) as dmm:
        dmm.heals(RIGHT)
        server.unplug()
        assert dmm.values(*RIGHT) == ["offline"] * 3
        server.plug()
        dmm.heals(RIGHT)
    assert device.heard.count("SYST:REM") == 2


def test_back_off_spares_a_missing_instrument_and_is_capped(monkeypatch):
    now, attempts = [0.0], []

    def refuse(*_):
        attempts.append(now[0])
        raise ConnectionRefusedError

    monkeypatch.setattr(REAL_TIME, "now", lambda: now[0])
    monkeypatch.setattr("socket.create_connection", refuse)
    with meter("tcp://127.0.0.1:1") as dmm:
        for tick in range(480):
            now[0] = tick / 8
            assert dmm.values("A?") == ["offline"]
    gaps = [later - earlier for earlier, later in itertools.pairwise(attempts)]
    assert gaps == sorted(gaps) and gaps[-1] == instrument.LONGEST_BACK_OFF


def test_a_power_cycle_behind_an_open_port_heals(tmp_path):
    device = Device(QUERIES, "keysight-34401a")
    keys = {"profile": "keysight-34401a-serial", "timeout": "200ms", "write_pause": "0s"}
    with PtyServer(device, tmp_path / "tty") as server, meter(server.address, **keys) as dmm:
        dmm.heals({"A?": 1.5})
        device.faults.inject("power-cycle")
        assert dmm.values("A?") == ["timeout"]
        dmm.heals({"A?": 1.5})


def test_a_reply_with_no_end_at_all_is_cut_off():
    class Babbling:
        def serve(self, wire):
            wire.receive()
            while True:
                wire.send(b"1" * 4096)

    with TcpServer(Babbling()) as server, meter(server.address) as dmm:
        (reading,) = dmm.read("A?")
    assert reading.quality == "garbled" and "65536 bytes" in reading.detail


@pytest.mark.parametrize("link", LINKS)
def test_instruments_on_a_prologix_bus(link, tmp_path):
    slow = Device(QUERIES, "bare")
    bus = Prologix({5: slow, 9: Device({"A?": lambda: 9.5, "SET +1;A?": lambda: 8.5})})
    with serve(bus, link, tmp_path) as server:
        tables = {
            f"at{n}": {"address": server.address, "gpib_address": n, "timeout": QUICK} for n in (5, 9, 11)
        }
        with meters(**tables) as (first, second, absent):
            assert first.instrument.link_key == second.instrument.link_key
            first.heals(RIGHT)
            slow.faults.inject("late", delay=3 * TIMEOUT)
            assert first.values("A?")[0] in ("timeout", 1.5) and absent.values("A?") == ["timeout"]
            second.heals({"A?": 9.5})
            first.heals({"B?": 2.5, "C?": 3.5})
            wait_for(lambda: second.values({"before": ["SET +1"], "query": "A?"}) == [8.5])
    assert bus.eeprom_writes == 0


def test_a_hung_visa_driver_is_left_behind(monkeypatch):
    from astd_hw.links import visa

    released = threading.Event()
    monkeypatch.setattr(visa, "_GRACE", 0.05)
    monkeypatch.setattr(visa.VisaLink, "_open_resource", lambda _: released.wait())
    with meter("GPIB0::5::INSTR", timeout=QUICK) as dmm:
        (reading,) = dmm.read("A?")
    released.set()
    assert reading.quality == "offline" and "power-cycle" in reading.detail


def test_an_instrument_that_loses_every_third_reply_is_still_read(tmp_path):
    turns = itertools.count(1)
    script = Script(lambda query: line(query) if next(turns) % 3 else None)
    with (
        serve(script, "pty", tmp_path) as server,
        meter(server.address, protocol="text", timeout="50ms") as dmm,
    ):
        for query in [*RIGHT, "A?"]:
            dmm.heals({query: RIGHT[query]})


class Trickle(Script):
    """Its lines arrive apart, as on a slow wire."""

    def serve(self, wire):
        send = wire.send

        def send_apart(data):
            for count, part in enumerate(data.splitlines(keepends=True)):
                wire.ready(0, 0.01 if count else 0)
                send(part)

        wire.send = send_apart
        super().serve(wire)


def test_a_reply_that_comes_twice_is_not_taken_for_the_next(monkeypatch):
    monkeypatch.setattr(pairing, "HOLD", 0.2)
    doubled = []
    script = Trickle(lambda query: (doubled.pop() if doubled and query == "B?" else b"") + line(query))
    with TcpServer(script) as server, meter(server.address) as dmm:
        dmm.heals(RIGHT)
        doubled.append(line("A?"))
        dmm.heals(RIGHT)
    assert not doubled


def test_a_late_reply_that_the_identity_overtook_is_not_taken_for_a_missing_one(tmp_path):
    turns = {"A?": [None], "B?": [b"1.5\n"]}

    def answer(query):
        if query == "B?" and turns[query]:
            time.sleep(0.3)
        return turns[query].pop() if turns.get(query) else line(query)

    with serve(Script(answer), "pty", tmp_path) as server, meter(server.address, timeout="500ms") as dmm:
        assert dmm.values("A?") == ["timeout"]
        dmm.heals({"B?": 2.5})


def test_an_instrument_that_falls_silent_is_not_waited_for_once_a_query(monkeypatch):
    monkeypatch.setattr(instrument, "FIRST_BACK_OFF", 4)
    with TcpServer(Script(lambda _: None)) as server, meter(server.address, timeout="20ms") as dmm:
        found = [dmm.values(f"Q{n}?")[0] for n in range(10)]
    assert found == ["timeout"] * 3 + ["offline"] * 7


@pytest.mark.parametrize(
    ("odd", "quality"), [(None, "timeout"), (b"9.9E37\n", "overload"), (b"2.5 mA\n", "wrong-unit")]
)
def test_a_calm_round_asks_each_query_once_whatever_comes(odd, quality):
    asked, replies = [], {}
    script = Script(lambda query: asked.append(query) or replies.get(query, line(query)))
    with TcpServer(script) as server, meter(server.address, timeout="1s") as dmm:
        dmm.heals(RIGHT)
        asked.clear()
        replies["B?"] = odd
        assert dmm.values("A?", {"query": "B?", "unit": "V"}) == [1.5, quality]
        assert asked == ["A?", "B?"]
