"""What import-linter cannot hold of the layout."""

import ast
import subprocess
import sys
from collections import Counter

from support.processes import ROOT

PACKAGES = sorted(path.parent for path in ROOT.glob("*/astd_*/__init__.py"))


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in PACKAGES
        for file in package.rglob("*.py")
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert "Tracker" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs/architecture.md").read_text()
    folders = {path.parent.name for package in PACKAGES for path in package.glob("*/__init__.py")}
    assert "forecast" in folders
    assert [folder for folder in sorted(folders) if f"`{folder}/`" not in page] == []


def test_each_folder_of_tests_is_a_folder_of_the_source():
    strays = [
        folder
        for package in PACKAGES
        for tests in [ROOT / "tests" / package.parent.name]
        for folder in {file.parent for file in tests.rglob("test_*.py")}
        if not (package / folder.relative_to(tests)).is_dir()
    ]
    assert strays == []


def test_the_benchmarks_and_trials_that_ci_leaves_out_can_be_imported():
    files = [file for folder in ("bench", "board", "fit") for file in (ROOT / "tests" / folder).glob("*.py")]
    modules = [f"{file.parent.name}.{file.stem}" for file in files]
    assert "board.trial_power" in modules
    subprocess.run([sys.executable, "-c", f"import {', '.join(modules)}"], cwd=ROOT / "tests", check=True)
