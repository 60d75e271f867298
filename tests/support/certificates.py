"""The broker of deploy/mosquitto, on loopback, with certificates made by its own script."""

import getpass

from support.mosquitto import Mosquitto, Subscriber
from support.processes import ROOT, free_port, is_listening, need_program, run, wait_for

SHIPPED = ROOT / "deploy" / "mosquitto"


def make_certificates(folder, *logins):
    need_program("openssl", "openssl")
    run(SHIPPED / "certificates.sh", folder, "broker", "broker.example")
    run(SHIPPED / "certificates.sh", folder, "client", *logins)


class SecureMosquitto(Mosquitto):
    """`port` is the agents' listener, and `host_port` the host's. `more_acl` is added to the ACL."""

    def __init__(self, folder, more_acl=""):
        super().__init__(folder)
        self.certificates, self.host_port = folder / "certs", free_port()
        while self.host_port == self.port:
            self.host_port = free_port()
        self.url, self.host_url = (f"mqtts://127.0.0.1:{port}" for port in (self.port, self.host_port))
        (folder / "astd.acl").write_text((SHIPPED / "astd.acl").read_text() + more_acl)
        settings = (
            (SHIPPED / "astd.conf")
            .read_text()
            .replace("/etc/mosquitto", str(folder))
            .replace("listener 8883\n", f"listener {self.port} 127.0.0.1\n")
            .replace("listener 8884 ", f"listener {self.host_port} ")
        )
        assert all(
            line.endswith(" 127.0.0.1") for line in settings.split("\n") if line.startswith("listener")
        )
        self.config.write_text(f"user {getpass.getuser()}\n{settings}")

    def start(self):
        super().start()
        wait_for(lambda: is_listening(self.host_port), "the host's listener")

    def files(self, login):
        """The TLS keys of an agent's [mqtt] table."""
        names = {"ca_file": "ca.crt", "cert_file": f"{login}.crt", "key_file": f"{login}.key"}
        return {key: str(self.certificates / name) for key, name in names.items()}

    def subscriber(self, login, topic="#"):
        port = self.host_port if login == "@host" else self.port
        return Subscriber(port, topic, lambda client: client.tls_set(*self.files(login).values()))
