"""An SNMP v2c device whose objects are given as raw bytes, so that it can be as odd as a real one."""

import contextlib
import socket
import threading

INTEGER, TEXT, COUNTER, GAUGE, TICKS, OPAQUE, COUNTER64 = 0x02, 0x04, 0x41, 0x42, 0x43, 0x44, 0x46
_GET_NEXT = 0xA1


def item(tag, *parts):
    content = b"".join(parts)
    return bytes([tag, 0x82]) + len(content).to_bytes(2) + content


def number(value, tag=INTEGER):
    return item(tag, value.to_bytes(value.bit_length() // 8 + 1, signed=True))


def encoded(value):
    """A number or a text as a device sends it. Bytes are taken to be encoded already."""
    if isinstance(value, bytes):
        return value
    return number(value) if isinstance(value, int) else item(TEXT, value.encode())


def items(data):
    """The tag and the content of each item in `data`."""
    found = []
    while data:
        start = 2 + max(0, data[1] - 128)
        end = start + (int.from_bytes(data[2:start]) if data[1] > 128 else data[1])
        found.append((data[0], data[start:end]))
        data = data[end:]
    return found


def oid_bytes(oid):
    first, second, *arcs = map(int, oid.split("."))
    data = b""
    for arc in (40 * first + second, *arcs):
        shifts = range((arc.bit_length() - 1) // 7 * 7, 0, -7)
        data += bytes([*(arc >> shift & 127 | 128 for shift in shifts), arc & 127])
    return data


class OddDevice:
    """`objects` has each OID's value, and may be changed while the device serves."""

    def __init__(
        self, objects, most_answers=None, longest_request=None, from_other_port=False, fails_on=None
    ):
        self.objects = objects
        self.most_answers = most_answers
        self.longest_request = longest_request or 65_535
        self.from_other_port = from_other_port
        # An object that makes the whole request fail, with no word of which one it was.
        self.fails_on = fails_on and oid_bytes(fails_on)
        self.requests = 0

    def answer(self, request):
        self.requests += 1
        if len(request) > self.longest_request:
            return None
        version, community, pdu = items(items(request)[0][1])
        return item(0x30, item(*version), item(*community), self.respond(*pdu))

    def respond(self, kind, body):
        """The response PDU for a request PDU."""
        request_id, _, _, bindings = items(body)
        names = [items(binding)[0][1] for _, binding in items(bindings[1])][: self.most_answers]
        values = {oid_bytes(oid): value for oid, value in self.objects.items()}
        answers = []
        for name in names:
            if kind == _GET_NEXT:
                name = min((other for other in values if other > name), default=name)
            answers.append(item(0x30, item(0x06, name), encoded(values.get(name, b"\x80\0"))))
        status = 5 if self.fails_on in names else 0
        return item(0xA2, item(*request_id), number(status), number(0), item(0x30, *answers))


@contextlib.contextmanager
def serving(device):
    """Yields the address at which `device.answer` gets each datagram."""
    with socket.socket(type=socket.SOCK_DGRAM) as listener, socket.socket(type=socket.SOCK_DGRAM) as other:
        listener.bind(("127.0.0.1", 0))
        other.bind(("127.0.0.1", 0))

        def serve():
            while (received := listener.recvfrom(65_535))[0]:
                if reply := device.answer(received[0]):
                    (other if device.from_other_port else listener).sendto(reply, received[1])

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"snmp://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            other.sendto(b"", listener.getsockname())
            thread.join()
