"""An emulated arm64 computer, which reaches nothing but chosen ports on this computer's loopback."""

import shlex
import subprocess
import tempfile
import time
from pathlib import Path

from board import debian
from support.processes import free_port, need_program, run

# This computer as the guest sees it. The address exists only inside qemu.
OUTSIDE = "10.0.2.100"
PATIENCE = 3600
# An empty SATA disk and an empty NVMe disk, for smartctl.
SPARE_DISKS = (
    *(
        "-blockdev",
        "null-co,node-name=sata,read-zeroes=on",
        "-device",
        "ahci",
        "-device",
        "ide-hd,drive=sata",
    ),
    *("-blockdev", "null-co,node-name=nvme,read-zeroes=on", "-device", "nvme,drive=nvme,serial=1"),
)
_KEY = debian.CACHE / "key"
# The self-tests, the guards against processor flaws and the RAM disk's own udev are costly to emulate.
_KERNEL_OPTIONS = (
    "quiet cryptomgr.notests nokaslr mitigations=off systemd.default_timeout_start_sec=900 "
    'rdinit=/bin/sh -- -c "modprobe -a virtio_pci virtio_blk crc32c_generic ext4; mkdir -p /dev /root; '
    'mount -t devtmpfs dev /dev; mount -r -t ext4 /dev/vda /root; exec run-init /root /sbin/init"'
)
_SETTINGS = {
    "etc/hostname": "board\n",
    "etc/hosts": "127.0.0.1 localhost board\n",
    "etc/resolv.conf": "",
    "etc/fstab": "/dev/vda / ext4 defaults,noatime 0 1\n",
    "etc/passwd": "pi:*:1000:1000::/home/pi:/bin/bash\n",
    "etc/group": "pi:x:1000:\n",
    "etc/sudoers.d/pi": "pi ALL=(ALL) NOPASSWD: ALL\n",
    "etc/ssh/sshd_config.d/board.conf": "AuthorizedKeysFile /etc/ssh/board.pub\nUsePAM no\n",
    "etc/systemd/network/board.network": "[Match]\nType=ether\n[Network]\nAddress=10.0.2.15/24\n",
    "etc/tmpfiles.d/pi.conf": "d /home/pi 0755 pi pi\n",
    # Announcing every device of the kernel's own takes a quarter of the boot.
    "etc/systemd/system/systemd-udev-trigger.service.d/board.conf": (
        "[Service]\nExecStart=\nExecStart=udevadm trigger --action=add -s pci -s virtio -s block -s net\n"
    ),
}
# What would only slow each boot. A trial starts mosquitto or snmpd when it needs them.
_NOT_AT_BOOT = ("mosquitto.*", "snmpd.*", "smartmontools.*", "e2scrub*", "ssh.service", "*wait-online*")
_NEVER = (
    *("systemd-logind.service", "getty.target", "timers.target", "modprobe@.service"),
    *("systemd-update-utmp.service", "systemd-update-utmp-runlevel.service", "systemd-binfmt.service"),
    *("dev-hugepages.mount", "dev-mqueue.mount", "sys-kernel-debug.mount", "systemd-pstore.service"),
)


def make_disk(disk):
    """A disk with Debian alone, and the user pi."""
    root = debian.root_folder()
    if not _KEY.exists():
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", _KEY)
    with tempfile.TemporaryDirectory(dir=debian.CACHE) as scratch:
        copy = Path(scratch, "root")
        run("cp", "--archive", root, copy)
        for name, text in (_SETTINGS | {"etc/ssh/board.pub": _KEY.with_suffix(".pub").read_text()}).items():
            (copy / name).parent.mkdir(exist_ok=True)
            with (copy / name).open("a" if name in ("etc/passwd", "etc/group") else "w") as file:
                file.write(text)
        run("systemctl", "--root", copy, "enable", "systemd-networkd", "ssh.socket")
        run("systemctl", "--root", copy, "mask", *_NEVER)
        (copy / "etc/systemd/system-generators").mkdir()
        for generator in copy.glob("lib/systemd/system-generators/*"):
            if "fstab" not in generator.name:
                (copy / "etc/systemd/system-generators" / generator.name).symlink_to("/dev/null")
        for unit in _NOT_AT_BOOT:
            for link in copy.glob(f"etc/systemd/system/*.wants/{unit}"):
                link.unlink()
        disk.unlink(missing_ok=True)
        run(need_program("mke2fs", "e2fsprogs"), "-q", "-t", "ext4", "-d", copy, disk, "6G")


def wait_until(condition, what):
    """The first true value of `condition()`. It asks seldom, as each question slows the emulator."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(2)
    return value


class Board:
    """`ports` maps a port of OUTSIDE to one of 127.0.0.1. /dev/ttyUSB0 is wired to `serial_port` there."""

    def __init__(self, disk, ports, serial_port):
        self.disk, self.ports, self.serial_port = disk, ports, serial_port
        self.console = disk.with_suffix(".log")
        self._qemu = self._login = None

    def power_on(self, clock="utc", devices=()):
        self._ssh_port = free_port()
        with self.console.open("ab") as log:
            command = ["nice", "-n", "10", *self._qemu_command(clock), *devices]
            self._qemu = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _qemu_command(self, clock):
        boot = debian.root_folder() / "boot"
        (kernel,), (ram_disk,) = boot.glob("vmlinuz-*"), boot.glob("initrd.img-*")
        relay = need_program("socat", "socat")
        network = ["user,id=lan,restrict=on,ipv6=off", f"hostfwd=tcp:127.0.0.1:{self._ssh_port}-:22"]
        for inner, outer in self.ports.items():
            network.append(
                f"guestfwd=tcp:{OUTSIDE}:{inner}-cmd:{relay} -lf /dev/null - TCP:127.0.0.1:{outer}"
            )
        return [
            need_program("qemu-system-aarch64", "qemu-system-arm"),
            *("-machine", "virt", "-cpu", "cortex-a53", "-smp", "1", "-m", "1G", "-rtc", f"base={clock}"),
            *("-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot"),
            *("-kernel", kernel, "-initrd", ram_disk),
            *("-append", _KERNEL_OPTIONS),
            *("-drive", f"file={self.disk},format=raw,if=virtio"),
            *("-netdev", ",".join(network), "-device", "virtio-net-pci,netdev=lan,romfile="),
            *("-chardev", f"socket,id=meter,host=127.0.0.1,port={self.serial_port}"),
            *("-device", "qemu-xhci", "-device", "usb-serial,chardev=meter", "-device", "virtio-rng-pci"),
        ]

    def cut_power(self):
        """The guest's cache is lost, but no write is torn."""
        for process in filter(None, (self._qemu, self._login)):
            process.kill()
            process.wait()
        self._qemu = self._login = None

    def shut_down(self):
        self.shell("sudo systemctl poweroff", expect=None)
        self._qemu.wait(PATIENCE)
        self.cut_power()

    def _ssh(self, *words):
        options = {
            "Port": self._ssh_port,
            "IdentityFile": _KEY,
            "IdentitiesOnly": "yes",
            "ControlPath": self.disk.with_name(f"ssh-{self._ssh_port}"),
            "UserKnownHostsFile": "/dev/null",
            "StrictHostKeyChecking": "no",
            "BatchMode": "yes",
            "ConnectTimeout": 30,
            "LogLevel": "QUIET",
        }
        return ["ssh", "-F", "none", *(f"-o{key}={value}" for key, value in options.items()), *words]

    def _is_logged_in(self):
        """One login carries all commands, as each new one costs the guest seconds."""
        assert self._qemu.poll() is None, self.console.read_text(errors="replace")[-2000:]
        if self._login is None or self._login.poll() is not None:
            self._login = subprocess.Popen(
                self._ssh("-M", "-N", "pi@127.0.0.1"), stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
        return subprocess.run(self._ssh("-O", "check", "pi@127.0.0.1"), capture_output=True).returncode == 0

    def _run(self, command, **options):
        wait_until(self._is_logged_in, "the board to boot")
        words = self._ssh("pi@127.0.0.1", f"bash -ec {shlex.quote(command)}")
        return subprocess.run(words, timeout=3 * PATIENCE, **options)

    def shell(self, command, expect=0, stdin=""):
        """All that a command of the user pi prints. Checks its exit status unless `expect` is None."""
        done = self._run(command, input=stdin, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert expect in (None, done.returncode), f"{command}\nexit {done.returncode}\n{done.stdout}"
        assert "Traceback" not in done.stdout, done.stdout
        return done.stdout.strip()

    def write(self, path, text):
        self.shell(f"sudo install -D -m 644 /dev/stdin {path}", stdin=text)

    def upload(self, path):
        """Copies a file or a folder into pi's home."""
        with subprocess.Popen(["tar", "-c", "-C", path.parent, path.name], stdout=subprocess.PIPE) as tar:
            self._run(f"rm -rf {path.name}; tar -xm", stdin=tar.stdout, check=True)

    def download(self, path, target):
        with target.open("wb") as file:
            self._run(f"sudo cat {path}", stdin=subprocess.DEVNULL, stdout=file, check=True)

    def service(self, name, unit="astd-agent"):
        """A property of a service, such as MainPID."""
        return self.shell(f"systemctl show --value --property {name} {unit}")
