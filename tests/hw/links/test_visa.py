"""pyvisa-py against just enough of VXI-11 and HiSLIP."""

import struct

import pytest

from astd_hw.sim.servers import TcpServer
from support.instruments import meter


class Framed:
    def serve(self, wire):
        pending = b""

        def take(count):
            nonlocal pending
            while len(pending) < count:
                pending += wire.receive()
            taken, pending = pending[:count], pending[count:]
            return taken

        while True:
            wire.send(self.answer(take))


class Vxi11(Framed):
    """Each write is answered by `messages`. A read stops at a newline, or at the end of a message."""

    CREATE_LINK, WRITE, READ = 10, 11, 12
    NEWLINE, END = 2, 4

    def __init__(self, messages):
        self.messages, self.unread = messages, []

    def answer(self, take):
        call = take(int.from_bytes(take(4)) & 0x7FFFFFFF)
        procedure, result = int.from_bytes(call[20:24]), bytes(4)
        if procedure == self.CREATE_LINK:
            result += struct.pack(">3I", 1, 0, 1024)
        elif procedure == self.WRITE:
            self.unread, result = list(self.messages), result + call[56:60]
        elif procedure == self.READ:
            line, newline, rest = self.unread.pop(0).partition(b"\n")
            self.unread[:0] = [rest] if rest else []
            data = line + newline
            result += (
                struct.pack(">2I", self.NEWLINE if rest else self.END, len(data))
                + data
                + bytes(-len(data) % 4)
            )
        reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
        return (len(reply) | 0x80000000).to_bytes(4) + reply


class HiSlip(Framed):
    DATA_END, LARGEST_MESSAGE = 7, 15

    def __init__(self, reply):
        self.reply = reply

    def answer(self, take):
        _, kind, _, parameter, size = struct.unpack(">2sBBIQ", take(16))
        payload = take(size)
        answer = {0: 1, 17: 18, 15: 16, 19: 23, 8: 9, 7: 7}[kind]
        body = {self.DATA_END: self.reply, self.LARGEST_MESSAGE: payload}.get(kind, b"")
        return (
            struct.pack(">2sBBIQ", b"HS", answer, 0, parameter if kind == self.DATA_END else 0, len(body))
            + body
        )


@pytest.mark.parametrize("messages", [[b"V=1.5\nI=0.25\n"], [b"V=1.5\n", b"I=0.25"]])
def test_a_reply_of_two_lines_over_vxi_11(messages):
    with (
        TcpServer(Vxi11(messages)) as server,
        meter(f"TCPIP::127.0.0.1,{server.port}::INSTR", reply_lines=2) as supply,
    ):
        for _ in range(2):
            assert supply.values({"query": "S?", "field": "I"}, {"query": "S?", "field": "V"}) == [0.25, 1.5]


@pytest.mark.parametrize("reply", [b"+1.5E+0", b"+1.5E+0\n"])
def test_hislip_ends_a_reply_with_or_without_a_newline(reply):
    with TcpServer(HiSlip(reply)) as server, meter(f"TCPIP::127.0.0.1::hislip0,{server.port}::INSTR") as dmm:
        assert dmm.values("A?") + dmm.values("A?") == [1.5, 1.5]
