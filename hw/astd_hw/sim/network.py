"""A simulated web server and MQTT broker. Each knows just enough of its protocol to be read."""

import re
from collections.abc import Mapping
from urllib.parse import unquote

from paho.mqtt.client import topic_matches_sub

from astd_hw.sim.faults import Fault, Faults, damage
from astd_hw.sim.replies import ReplyWriter
from astd_hw.sim.servers import Wire

PUBLISH_INTERVAL = 0.2
_LONGEST_REQUEST = 100_000
# The types of MQTT packets.
_CONNECT = 1
_SUBSCRIBE = 8
_PING = 12


def whole_reply(writer: ReplyWriter, fault: Fault) -> bytes:
    """Return a page, message or file, as the fault leaves it."""
    if fault.kind == "error":
        return b"ERROR"
    return damage(f"{writer.write(fault.kind)}\n".encode(), fault.kind, b"\n")


class WebServer:
    """Answers a GET of each of `pages`. It asks for no login."""

    def __init__(self, pages: Mapping[str, ReplyWriter], faults: Faults) -> None:
        self._pages = {unquote(path).removeprefix("/"): writer for path, writer in pages.items()}
        self._faults = faults

    def serve(self, wire: Wire) -> None:
        request = b""
        while b"\r\n\r\n" not in request:
            request = request[:_LONGEST_REQUEST] + wire.receive()
        found = re.match(rb"GET /(\S*)", request)
        writer = self._pages.get(unquote(found[1])) if found else None
        if writer is None:
            wire.send(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
            return
        fault = self._faults.next()
        wire.suffer(fault)
        body = whole_reply(writer, fault)
        while not body:
            wire.receive()
        status = b"500 Internal Server Error" if fault.kind == "error" else b"200 OK"
        length = 2 * len(body) if fault.kind == "cut" else len(body)
        wire.send(
            b"HTTP/1.1 %b\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%b" % (status, length, body)
        )


class PublishingBroker:
    """An MQTT 3.1.1 broker together with the sensors that publish on it. It takes any login."""

    def __init__(self, topics: Mapping[str, ReplyWriter], faults: Faults) -> None:
        self._topics = topics
        self._faults = faults

    def serve(self, wire: Wire) -> None:
        pending = b""
        due = 0.0
        subscribed: dict[str, ReplyWriter] = {}
        while len(pending) < _LONGEST_REQUEST:
            pending += wire.receive(max(0.0, due - wire.timer.now()) if subscribed else None)
            while packet := _first_packet(pending):
                kind, body, pending = packet
                if kind == _SUBSCRIBE:
                    filters = _filters(body[2:])
                    wire.send(_packet(0x90, body[:2] + bytes(len(filters))))
                    subscribed |= {topic: one for topic, one in self._topics.items() if _fits(topic, filters)}
                    due = 0.0
                elif kind in (_CONNECT, _PING):
                    wire.send(_packet(0x20, bytes(2)) if kind == _CONNECT else _packet(0xD0, b""))
            if wire.timer.now() >= due:
                for topic, writer in subscribed.items():
                    self._publish(wire, topic.encode(), writer)
                due = wire.timer.now() + PUBLISH_INTERVAL

    def _publish(self, wire: Wire, topic: bytes, writer: ReplyWriter) -> None:
        fault = self._faults.next()
        wire.suffer(fault)
        # A broker passes a message on whole, or not at all.
        if fault.kind != "cut" and (payload := whole_reply(writer, fault)):
            wire.send(_packet(0x30, len(topic).to_bytes(2) + topic + payload))


def _packet(first_byte: int, body: bytes) -> bytes:
    header = [first_byte]
    size = len(body)
    while size > 127:
        header.append(size & 127 | 128)
        size >>= 7
    return bytes([*header, size]) + body


def _first_packet(data: bytes) -> tuple[int, bytes, bytes] | None:
    """Return the type and the body of the first whole packet, and the bytes after it."""
    if not (header := re.match(rb".([\x80-\xff]{0,3}[\0-\x7f])", data, re.DOTALL)):
        return None
    end = header.end() + sum((byte & 127) << 7 * place for place, byte in enumerate(header[1]))
    return (data[0] >> 4, data[header.end() : end], data[end:]) if len(data) >= end else None


def _filters(data: bytes) -> list[str]:
    filters = []
    while data:
        end = 2 + int.from_bytes(data[:2])
        filters.append(data[2:end].decode(errors="replace"))
        data = data[end + 1 :]
    return filters


def _fits(topic: str, filters: list[str]) -> bool:
    return any(topic_matches_sub(one, topic) for one in filters)
