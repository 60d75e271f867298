import itertools

import pytest

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.instruments import LINKS, meter, serve
from support.processes import wait_for


class Talker:
    """Sends `first`, and then `again` for ever."""

    def __init__(self, first, again):
        self.first, self.again = first, again

    def serve(self, wire):
        wire.receive(0.05)
        wire.send(self.first)
        while True:
            wire.receive(0.02)
            wire.send(self.again)


@pytest.mark.parametrize("link", LINKS)
def test_each_read_takes_a_new_line_and_replugging_heals(link, tmp_path):
    sent = []
    counter = itertools.count(1.0)
    device = Device({"": lambda: sent.append(next(counter)) or sent[-1]}, "arduino")
    with serve(device, link, tmp_path) as server, meter(server.address, protocol="stream") as board:
        values = [board.values({})[0] for _ in range(3)]
        assert values == sorted(set(values))
        wait_for(lambda: sent[-1] > values[-1] + 6)
        assert board.values({})[0] > values[-1] + 1
        server.unplug()
        wait_for(lambda: board.values({}) == ["offline"])
        server.plug()
        wait_for(lambda: board.read({})[0].quality == "good")


def test_the_first_partial_line_is_dropped():
    with (
        TcpServer(Talker(b"3.5\r\n", b"23.5\r\n")) as server,
        meter(server.address, protocol="stream") as board,
    ):
        assert board.values({}) == [23.5]


def test_each_source_waits_for_its_own_kind_of_line():
    talker = Talker(b"\nSensor v2 ready\n", b"T=21.5\nH=40\nP=nan\n")
    with TcpServer(talker) as server, meter(server.address, protocol="stream") as board:
        assert board.values({"field": "H"}, {"pattern": r"T=(\S+)"}, {"field": "P"}) == [40, 21.5, "no-value"]


def test_a_stream_with_another_terminator_says_so():
    with (
        TcpServer(Talker(b"", b"1.5\r")) as server,
        meter(server.address, protocol="stream", timeout="200ms") as board,
    ):
        assert board.refuses({}, "read_terminator").quality == "timeout"


def test_a_stream_is_not_mistaken_for_replies():
    with TcpServer(Talker(b"", b"1.5\n1.5\n")) as server, meter(server.address, timeout="200ms") as board:
        assert board.refuses("A?", '"stream"').raw


def ve_direct_block(volts, wanted_sum):
    """A block whose checksum is the byte `wanted_sum`."""
    blocks = (
        b"\r\nPID\t0x203\r\nV\t%d\r\nI\t-350\r\nAlarm\tOFF\r\nSER#\tHQ%s\r\nChecksum\t" % (volts, b"A" * n)
        for n in range(256)
    )
    return next(block for block in blocks if -sum(block) % 256 == wanted_sum) + bytes([wanted_sum])


@pytest.mark.parametrize("checksum", b"\n\r:\0 \xf7")
def test_a_ve_direct_block_is_read_only_if_its_sum_is_right(checksum):
    sound = ve_direct_block(12800, checksum)
    damaged = sound.replace(b"12800", b"12900")
    talker = Talker(b"800\r\n", damaged + sound + b":A0102000543\n" + sound + damaged)
    with TcpServer(talker) as server, meter(server.address, protocol="ve-direct") as monitor:
        assert monitor.values({"field": "V", "implied_decimals": 3}, {"field": "I"}) == [12.8, -350]


def test_one_field_of_a_json_line():
    talker = Talker(b"\nready\n", b'{"t": 21.5}\n{"h": 40, "p": null}\n')
    with TcpServer(talker) as server, meter(server.address, protocol="stream") as board:
        assert board.values({"json": "h"}, {"json": "t"}, {"json": "p"}) == [40, 21.5, "no-value"]
