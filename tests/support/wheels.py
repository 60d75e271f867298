"""A folder of wheels that installs in seconds and with no network.

ASTD's wheel is the real one. Each dependency's has its real metadata, but in place of its files a link to
that one package in the test environment. So pip resolves as it would, and only what it chose can be imported.
"""

import zipfile
from importlib import metadata
from pathlib import Path

from packaging.utils import canonicalize_name

from support.processes import ROOT, run


def build_wheel(folder):
    """Built by way of the source archive, so that a file which that lacks is missed here too."""
    run("uv", "build", "--quiet", "--out-dir", folder, ROOT)
    return next(folder.glob("astd-*.whl"))


def link_dependencies(folder, links):
    """Writes a wheel for each installed package, and returns their pins."""
    pins = []
    for package in metadata.distributions():
        name = canonicalize_name(package.name)
        if name == "astd":
            continue
        (links / name).mkdir(parents=True)
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not top.endswith(".dist-info"):
                (links / name / top).symlink_to(package.locate_file(top))
        stem = f"{name.replace('-', '_')}-{package.version}"
        files = {
            f"{name}.pth": f"{links / name}\n",
            f"{stem}.dist-info/METADATA": package.read_text("METADATA"),
            f"{stem}.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            f"{stem}.dist-info/RECORD": "",
        }
        with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
            for path, text in files.items():
                wheel.writestr(path, text)
        pins.append(f"{name}=={package.version}\n")
    return "".join(pins)


def change_wheel(wheel: Path, ending, text):
    """Adds `text` to the wheel's file whose name ends so."""
    with zipfile.ZipFile(wheel) as old:
        files = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(wheel, "w") as new:
        for name, data in files.items():
            new.writestr(name, data + text.encode() * name.endswith(ending))
