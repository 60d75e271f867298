"""A gate in front of a real mosquitto that announces limits, enforces them strictly, and counts bytes."""

import collections
import contextlib
import socket
import socketserver
import threading

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from support.processes import free_port


def read_packet(stream):
    """(first byte, body, all its bytes), or None at the end of the stream."""
    head = stream.read(2)
    while len(head) >= 2 and head[-1] & 0x80 and (more := stream.read(1)):
        head += more
    if len(head) < 2 or head[-1] & 0x80:
        return None
    length, _ = VariableByteIntegers.decode(head[1:])
    body = stream.read(length)
    return (head[0], body, head + body) if len(body) == length else None


def packet(kind, body):
    return bytes([kind << 4]) + VariableByteIntegers.encode(len(body)) + body


def _text(data):
    end = 2 + int.from_bytes(data[:2])
    return data[2:end].decode(), data[end:]


def _after_properties(data):
    length, used = VariableByteIntegers.decode(data)
    return data[used + length :]


def _connack(code, announced):
    properties = Properties(PacketTypes.CONNACK)
    for name, value in announced.items():
        setattr(properties, name, value)
    return packet(PacketTypes.CONNACK, bytes([0, code]) + properties.pack())


class Gate(socketserver.ThreadingTCPServer):
    """`announced` holds CONNACK properties by paho's names; under MQTT 3.1.1 they are enforced unannounced.

    `refuse(client_id)` gives a CONNACK code, or None to let the client in. `breaches` lists each limit that
    a client overstepped. `traffic` counts bytes in both directions, by the last level of the topic.
    """

    allow_reuse_address = daemon_threads = True

    def __init__(self, broker, refuse=lambda client_id: None, **announced):
        super().__init__(("127.0.0.1", free_port()), _Passage)
        self.broker, self.refuse, self.announced = broker, refuse, announced
        self.port = self.server_address[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.breaches, self.client_ids, self.traffic = [], [], collections.Counter()
        self.passages = set()

    def hang_up(self):
        for passage in list(self.passages):
            passage.end()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.hang_up()
        self.server_close()


class _Passage(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        gate = self.server
        self.in_flight = set()
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", gate.broker.port)) as inner:
            self.inner = inner
            inner.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            gate.passages.add(self)
            try:
                if (first := read_packet(self.rfile)) and self.admit(first[1]):
                    self.forward(first, inner)
                    threading.Thread(target=self.pass_answers, daemon=True).start()
                    self.pass_requests()
            finally:
                self.end()
                gate.passages.discard(self)

    def end(self):
        for each in (self.request, self.inner):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def admit(self, body):
        gate, self.is_v5 = self.server, body[6] == 5
        client_id, _ = _text(_after_properties(body[10:]) if self.is_v5 else body[10:])
        gate.client_ids.append(client_id)
        if code := gate.refuse(client_id):
            old_form = packet(PacketTypes.CONNACK, bytes([0, code]))
            self.request.sendall(_connack(code, gate.announced) if self.is_v5 else old_form)
        return not code

    def pass_requests(self):
        while request := read_packet(self.rfile):
            if code := self.breach(*request):
                self.server.breaches.append(code)
                if self.is_v5:
                    self.request.sendall(packet(PacketTypes.DISCONNECT, bytes([code])))
                return
            self.forward(request, self.inner)

    def breach(self, first, body, whole):
        """The standard's reason code for the limit that a packet oversteps, if any."""
        limit, kind, qos = self.server.announced.get, first >> 4, first >> 1 & 3
        is_publish, is_subscribe = kind == PacketTypes.PUBLISH, kind == PacketTypes.SUBSCRIBE
        if is_publish and qos:
            self.in_flight.add(_text(body)[1][:2])
        breaches = {
            0x93: len(self.in_flight) > limit("ReceiveMaximum", 65535),
            0x95: len(whole) > limit("MaximumPacketSize", 2**28),
            0x9A: is_publish and first & 1 and not limit("RetainAvailable", 1),
            0x9B: is_publish and qos > limit("MaximumQoS", 2),
            0x9E: is_subscribe and b"$share/" in body and not limit("SharedSubscriptionAvailable", 1),
            0xA2: is_subscribe and b"/+" in body and not limit("WildcardSubscriptionAvailable", 1),
        }
        return next((code for code, is_breached in breaches.items() if is_breached), None)

    def pass_answers(self):
        with contextlib.suppress(OSError, ValueError), self.inner.makefile("rb") as stream:
            while answer := read_packet(stream):
                first, body, _ = answer
                if first >> 4 == PacketTypes.PUBACK:
                    self.in_flight.discard(body[:2])
                elif first >> 4 == PacketTypes.CONNACK and self.is_v5 and self.server.announced:
                    answer = (first, body, _connack(body[1], self.server.announced))
                self.forward(answer, self.request)
        self.end()

    def forward(self, message, to):
        first, body, whole = message
        is_publish = first >> 4 == PacketTypes.PUBLISH
        self.server.traffic[_text(body)[0].rpartition("/")[2] if is_publish else "other"] += len(whole)
        to.sendall(whole)
