"""Debian for ARM, built once from the mirror that this computer's apt uses."""

import os
import subprocess
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "astd-board"
SUITE = "bookworm"
PACKAGES = (
    "ca-certificates,dbus,e2fsprogs,initramfs-tools,iputils-ping,kmod,linux-image-arm64,mosquitto,"
    "openssh-server,procps,python3-venv,smartmontools,snmpd,sudo,systemd,systemd-sysv,udev"
)

# There is no wheel of msgspec for 32-bit ARM, so the installer needs a compiler.
ARMHF_PACKAGES = "gcc,libc6-dev,python3-dev,python3-venv,systemd"

# The handlers for ARM programs are registered in a private user namespace, and end with it.
# Linux before 6.7 refuses this mount there, so the computer's own handlers are never changed.
_ENTER = """
mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
cat /usr/lib/binfmt.d/qemu-aarch64.conf >/proc/sys/fs/binfmt_misc/register
cat /usr/lib/binfmt.d/qemu-arm.conf >/proc/sys/fs/binfmt_misc/register
root=$0
if [ ! -d "$root/debootstrap" ]; then
    mount -t proc none "$root/proc"
    mount --rbind /dev "$root/dev"
fi
exec env -i container=lxc LANG=C.UTF-8 PATH=/usr/local/bin:/usr/sbin:/usr/bin chroot "$root" /bin/sh -ec "$1"
"""


def root_folder():
    """Return the folder of a 64-bit system that can boot."""
    return _built("debian", "arm64", PACKAGES)


def armhf_folder():
    """Return the folder of a 32-bit system with no kernel, for `start_in`."""
    return _built("armhf", "armhf", ARMHF_PACKAGES)


def _built(name, architecture, packages):
    root = CACHE / name
    finished = CACHE / f"{name}.packages"
    if finished.exists() and finished.read_text() == packages:
        return root
    if os.geteuid():
        raise SystemExit("The first build of the board's image needs root, for debootstrap.")
    finished.unlink(missing_ok=True)
    subprocess.run(["rm", "-rf", "--one-file-system", root], check=True)
    (CACHE / "packages").mkdir(parents=True, exist_ok=True)
    options = ["--foreign", f"--arch={architecture}", "--variant=minbase", f"--include={packages}"]
    options.append(f"--cache-dir={CACHE / 'packages'}")
    subprocess.run(["debootstrap", *options, SUITE, root, _mirror()], check=True)
    # Gathering every driver into the initial RAM disk would take most of the build's time.
    settings = root / "etc/initramfs-tools/conf.d/board"
    settings.parent.mkdir(parents=True)
    settings.write_text("MODULES=list\nCOMPRESS=gzip\nRESUME=none\nFSTYPE=ext4\n")
    (root / "etc/initramfs-tools/modules").write_text("virtio_pci\nvirtio_blk\next4\ncrc32c_generic\n")
    _shorten_package_list(root)
    with start_in(root, "/debootstrap/debootstrap --second-stage >&2") as second_stage:
        second_stage.communicate()
    if second_stage.returncode:
        raise SystemExit(f"Debian could not be set up; see {root}/debootstrap/debootstrap.log")
    finished.write_text(packages)
    return root


def _mirror():
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = subprocess.run(query, capture_output=True, text=True, check=True).stdout.split()
    if not mirrors:
        raise SystemExit("apt knows no Debian mirror. Use a Debian computer, and run: sudo apt-get update")
    return mirrors[0]


def _shorten_package_list(root):
    """The emulated second stage reads the list many times, and needs only the packages that were fetched."""
    fetched = set((root / "debootstrap/debpaths").read_text().split())
    for listing in root.glob("var/lib/apt/lists/*_Packages"):
        entries = [entry for entry in listing.read_text().split("\n\n") if entry]
        listing.unlink()
        listing.write_text("".join(f"{entry}\n\n" for entry in entries if entry.split()[1] in fetched))


def start_in(root, script):
    """Start a shell script inside an ARM system's folder. Killing the process ends all that it started."""
    # The packages need many users, and only a process outside the namespace may map more than one.
    wait_for_users = 'echo; read -r _; exec unshare --mount --pid --kill-child --mount-proc sh -ec "$0" "$@"'
    command = ["unshare", "--user", "sh", "-c", wait_for_users, _ENTER, root, script]
    shell = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    shell.stdout.readline()
    for name in ("uid_map", "gid_map"):
        Path(f"/proc/{shell.pid}/{name}").write_text("0 0 65536\n")
    shell.stdin.write("\n")
    shell.stdin.flush()
    return shell
