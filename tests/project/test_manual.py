"""The manual is complete, and its examples work."""

import os
import re
import subprocess
import sys
import tomllib

import msgspec
import pytest

from astd_agent.config.load import load_config
from astd_common.wire import messages
from support import surface
from support.processes import ROOT, SCRIPTS

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
MANUAL = "\n".join(PAGES.values())
KEY_PAGES = ("configuration", "instruments", "sources")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.S | re.M)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda page: page.name
    )


def is_named(word, text=MANUAL):
    return re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", text)


def test_every_command_and_flag_is_documented():
    commands = surface.commands()
    assert [command for command in commands if not is_named(command)] == []
    assert [
        f"{name} {flag}" for name, flags in commands.items() for flag in flags if not is_named(flag)
    ] == []


def test_every_config_key_is_documented():
    reference = "".join(text for page, text in PAGES.items() if page.stem in KEY_PAGES)
    assert [
        key for keys in surface.config_keys().values() for key in keys if f"`{key}`" not in reference
    ] == []


def test_every_public_name_is_documented():
    assert [name for name in surface.python_names() if not is_named(name.rpartition(".")[2])] == []


def test_commands_that_cannot_be_run_here_at_least_exist_with_their_flags():
    commands, wrong = surface.commands(), []
    for block in (block for page in PAGES for block in blocks(page, "sh")):
        for command, rest in re.findall(
            r"(?:^|sudo )(astd(?:-agent|-sim)? [a-z-]+)([^#|\n]*)", block.replace("\\\n", ""), re.M
        ):
            known = commands.get(command)
            wrong += (
                [command]
                if known is None
                else [f"{command} {f}" for f in re.findall(r" (--[\w-]+)", rest) if f not in known]
            )
    assert wrong == []


def as_pattern(shown):
    """`...` stands for any text, and lines may break anywhere."""
    return ".*".join(r"\s*".join(map(re.escape, part.split())) for part in shown.split("..."))


@pages_with("console")
def test_console_examples_print_what_they_show(page, tmp_path):
    environment = {**os.environ, "PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}"}
    for block in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
            done = subprocess.run(
                ["bash", "-c", command], cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            printed = (done.stdout or done.stderr).strip()
            assert done.returncode == 0 or shown.startswith("Error"), f"{command}\n{done.stderr}"
            assert re.fullmatch(as_pattern(shown) or ".*", printed, re.S), f"{command}\n{printed}"


@pages_with("python")
def test_python_examples_run(page, tmp_path):
    subprocess.run([sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, check=True)


@pages_with("toml")
def test_configuration_examples_load(page, tmp_path):
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        assert tables
        if {"instruments", "assets"} <= tables.keys():
            (tmp_path / "example.toml").write_text(
                block + ("" if "agent" in tables else '\n[agent]\nid = "x"')
            )
            assert load_config(tmp_path / "example.toml").assets


def test_message_examples_hold_only_real_fields():
    kinds = (messages.AssetState, messages.AlertMessage, messages.LogBatch, messages.Maintained)
    for block, kind in zip(blocks(ROOT / "docs/mqtt.md", "json"), kinds, strict=True):
        written = msgspec.json.decode(messages.encode(msgspec.json.decode(block, type=kind)))
        assert msgspec.json.decode(block).keys() <= written.keys()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", PAGES[page], re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    assert [
        page.name for page in list(PAGES)[1:] if f"(docs/{page.name})" not in PAGES[ROOT / "README.md"]
    ] == []
