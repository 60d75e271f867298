"""Debian for arm64, built once from the mirror that this computer's apt uses."""

import os
import subprocess
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "astd-board"
SUITE = "bookworm"
PACKAGES = (
    "ca-certificates,dbus,e2fsprogs,initramfs-tools,iputils-ping,kmod,linux-image-arm64,mosquitto,"
    "openssh-server,procps,python3-venv,smartmontools,snmpd,sudo,systemd,systemd-sysv,udev"
)

# The handler for arm64 programs is registered in a private user namespace, and ends with it.
# Linux before 6.7 refuses this mount there, so the computer's own handlers are never changed.
_SECOND_STAGE = """
mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
cat /usr/lib/binfmt.d/qemu-aarch64.conf >/proc/sys/fs/binfmt_misc/register
container=lxc chroot "$0" /debootstrap/debootstrap --second-stage
"""


def root_folder():
    """The installed system, as a folder."""
    root, finished = CACHE / "debian", CACHE / "debian.packages"
    if finished.exists() and finished.read_text() == PACKAGES:
        return root
    if os.geteuid():
        raise SystemExit("The first build of the board's image needs root, for debootstrap.")
    finished.unlink(missing_ok=True)
    subprocess.run(["rm", "-rf", "--one-file-system", root], check=True)
    (CACHE / "packages").mkdir(parents=True, exist_ok=True)
    options = ["--foreign", "--arch=arm64", "--variant=minbase", f"--include={PACKAGES}"]
    options.append(f"--cache-dir={CACHE / 'packages'}")
    subprocess.run(["debootstrap", *options, SUITE, root, _mirror()], check=True)
    # Gathering every driver into the initial RAM disk would take most of the build's time.
    settings = root / "etc/initramfs-tools/conf.d/board"
    settings.parent.mkdir(parents=True)
    settings.write_text("MODULES=list\nCOMPRESS=gzip\nRESUME=none\nFSTYPE=ext4\n")
    (root / "etc/initramfs-tools/modules").write_text("virtio_pci\nvirtio_blk\next4\ncrc32c_generic\n")
    _shorten_package_list(root)
    _run_in_private_namespace(_SECOND_STAGE, root)
    finished.write_text(PACKAGES)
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


def _run_in_private_namespace(script, argument):
    """The packages need many users, and only a process outside the namespace may map more than one."""
    wait_for_users = 'echo; read -r _; exec unshare --mount --pid --fork --mount-proc sh -ec "$0" "$1" >&2'
    command = ["unshare", "--user", "sh", "-c", wait_for_users, script, argument]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
        shell.stdout.readline()
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{shell.pid}/{name}").write_text("0 0 65536\n")
        shell.communicate(b"\n")
    if shell.returncode:
        raise SystemExit(f"Debian could not be set up; see {argument}/debootstrap/debootstrap.log")
