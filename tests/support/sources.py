"""Real servers for the sources to read, on loopback: snmpd, the node exporter, and a web server."""

import contextlib
import json
import os
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.instruments import meter
from support.processes import free_port, is_listening, need_program, wait_for

COMMUNITY, PASSWORD, PRIVACY = "c0mmunity-word", "auth-pass-phrase", "privacy-pass-phrase"
UPS, SENSORS, MAKER = "1.3.6.1.2.1.33.1", "1.3.6.1.2.1.99.1.1.1", "1.3.6.1.4.1.8072.9999"
# Each user is named after its two protocols.
_SIGNATURES = {"md5": "MD5", "sha": "SHA", **{f"sha{bits}": f"SHA-{bits}" for bits in (224, 256, 384, 512)}}
_CIPHERS = {"des": "DES", "aes": "AES", "aes192": "AES-192", "aes256": "AES-256"}
_CIPHERS |= {"aes192c": "AES-192-C", "aes256c": "AES-256-C"}
USERS = {
    f"{signature}-{cipher}": f"{_SIGNATURES[signature]} {_CIPHERS[cipher]}"
    for signature in _SIGNATURES
    for cipher in _CIPHERS
}
# Type, scale, precision, value and state.
_SENSOR_ROWS = {
    1: (8, 9, 1, 415, 1),
    2: (5, 8, 2, -650, 1),
    3: (4, 9, -3, 12, 1),
    4: (8, 9, 0, 0, 2),
    5: (8, 9, 0, 0, 3),
    6: (6, 9, 0, 10**9, 1),
}
OBJECTS = {
    f"{UPS}.1.2.0": 'octet_str "ACME UPS 3000"',
    f"{UPS}.2.3.0": "integer -1",
    f"{UPS}.2.5.0": "integer 273",
    f"{UPS}.3.3.1.2.1": "integer 499",
    f"{MAKER}.1.0": 'octet_str "21.5 C"',
    f"{MAKER}.2.0": "uinteger 1000000000",
    f"{MAKER}.3.0": "object_id .1.3.6",
    **{
        f"{SENSORS}.{column}.{row}": f"integer {value}"
        for row, values in _SENSOR_ROWS.items()
        for column, value in enumerate(values, 1)
    },
}


def start_snmpd(processes, folder, port=None):
    """Its address, and its process."""
    port = port or free_port()
    lines = [f"rocommunity {COMMUNITY} 127.0.0.1", f"createUser signer SHA {PASSWORD}", "rouser signer auth"]
    for user, protocols in USERS.items():
        signing, cipher = protocols.split()
        lines += [f"createUser {user} {signing} {PASSWORD} {cipher} {PRIVACY}", f"rouser {user} priv"]
    lines += [f"override .{oid} {value}" for oid, value in OBJECTS.items()]
    (folder / "snmpd-test.conf").write_text("\n".join([*lines, ""]))
    (folder / "password").write_text(f"{PASSWORD}\n")
    (folder / "privacy").write_text(f"{PRIVACY}\n")
    # SMUX would listen on a port of its own.
    flags = ["-f", "-Lo", "-C", "-c", folder / "snmpd-test.conf", "-I", "-smux", f"udp:127.0.0.1:{port}"]
    environment = {**os.environ, "SNMP_PERSISTENT_DIR": str(folder / "snmpd"), "MIBS": ""}
    process = processes.start(need_program("snmpd", "snmpd"), *flags, env=environment)
    address = f"snmp://127.0.0.1:{port}"

    def answers():
        with meter(address, protocol="snmp", community=COMMUNITY) as device:
            return device.values(f"{UPS}.2.5.0") == [273]

    wait_for(answers, "snmpd")
    return address, process


def disk_output(*attributes, **sections):
    """What smartctl prints. An attribute is its number, name, normalised value, raw value and raw text."""
    table = [
        {"id": number, "name": name, "value": normalised, "raw": {"value": raw, "string": shown}}
        for number, name, normalised, raw, shown in attributes
    ]
    ata = {"ata_smart_attributes": {"table": table}} if table else {}
    return json.dumps({"smartctl": {"exit_status": 0}, **ata, **sections}).encode()


def start_node_exporter(processes, folder, text):
    """Its address. It serves the computer's memory, and the series in `text`."""
    (folder / "own.prom").write_text(text)
    port = free_port()
    processes.start(
        need_program("prometheus-node-exporter", "prometheus-node-exporter"),
        f"--web.listen-address=127.0.0.1:{port}",
        *("--collector.disable-defaults", "--collector.meminfo", "--collector.textfile"),
        f"--collector.textfile.directory={folder}",
    )
    wait_for(lambda: is_listening(port), "the exporter")
    return f"http://127.0.0.1:{port}"


@contextlib.contextmanager
def web_server(routes, certificates=None, tls=None):
    """Yields the address, and the requests heard.

    `routes` gives each path's status, headers and body, or a function that gives them for a request.
    `tls` may change the server's TLS context.
    """
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            heard.append((self.path, self.headers.get("Authorization")))
            route = routes.get(self.path, (404, {}, b"7"))
            status, headers, body = route(self) if callable(route) else route
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            with contextlib.suppress(OSError):
                self.wfile.write(body)

        do_POST = do_DELETE = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificates:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificates / "broker.crt", certificates / "broker.key")
            if tls:
                tls(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http{'s' if certificates else ''}://127.0.0.1:{server.server_port}", heard
        finally:
            server.shutdown()
