import shutil

import pytest

from support.processes import ROOT
from support.wheels import build_wheel, link_dependencies


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    """A folder like that which bundle.sh makes, outside the checkout."""
    folder = tmp_path_factory.mktemp("bundle") / "astd"
    shutil.copytree(ROOT / "deploy", folder)
    build_wheel(folder / "wheels")
    (folder / "constraints.txt").write_text(link_dependencies(folder / "wheels", folder.parent / "links"))
    return folder
