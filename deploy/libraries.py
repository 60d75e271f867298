"""Print the libraries that an installation of ASTD needs, one requirement on each line.

Usage: libraries.py WHEEL small|full [EXTRA]...

pip cannot leave a dependency out, so install.sh and bundle.sh give it this list in place of the wheel's own.
"""

import email
import re
import sys
import zipfile

# Only the fit of the smoothing constants needs these. With scipy and pandas they are most of an installation.
FIT_LIBRARIES = ("numpy", "statsmodels")


def requirements_of(wheel: str) -> list[str]:
    """Return the requirements that the wheel declares, those of its extras included."""
    with zipfile.ZipFile(wheel) as archive:
        name = next(name for name in archive.namelist() if name.endswith(".dist-info/METADATA"))
        return email.message_from_bytes(archive.read(name)).get_all("Requires-Dist", [])


def main(wheel: str, size: str, *extras: str) -> None:
    for line in requirements_of(wheel):
        requirement, _, marker = line.partition(";")
        extra = re.fullmatch(r"""\s*extra == ['"](.+)['"]""", marker)
        if extra:
            if extra[1] in extras:
                print(requirement)
        elif size == "full" or re.split(r"[^\w.-]", requirement)[0] not in FIT_LIBRARIES:
            print(line)


if __name__ == "__main__":
    main(*sys.argv[1:])
