"""The pages' code runs, their links lead somewhere, and the reference names everything that is public."""

import importlib
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from qcqp.api.methods import _METHODS
from qcqp.cli.main import main
from qcqp.formats.registry import FORMATS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("appendix_notes/*.md"))]
BLOCK = re.compile(r"^```(python|sh|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:python -m )?qcqp (.*)", re.MULTILINE)
NEW_FILE = re.compile(r"\Acat > (\S+) <<'EOF'\n(.*?)^EOF\n", re.MULTILINE | re.DOTALL)
SHELL_SYNTAX = re.compile(r"[|<>&;$*\\]")
PUBLIC_MODULES = ["qcqp", "qcqp.sets", "qcqp.embedded", "qcqp.graphs", "qcqp.plot"]


def read(page):
    return page.read_text(encoding="utf-8")


def blocks_to_run(page):
    """Python, and shell blocks that call qcqp. In a console block, the commands are the lines after `$ `."""
    for language, code in BLOCK.findall(read(page)):
        if language == "console":
            code = "\n".join(re.findall(r"^\$ (.*)", code, re.MULTILINE))
        if language == "python" or COMMAND.search(code):
            yield language, code


def run_shell(code):
    """Plain commands run in this process, which spares each one seconds of importing."""
    if new_file := NEW_FILE.match(code):
        Path(new_file[1]).write_text(new_file[2], encoding="utf-8")
        code = code[new_file.end() :]
    if all(COMMAND.match(line) and not SHELL_SYNTAX.search(line) for line in code.splitlines()):
        for arguments in COMMAND.findall(code):
            assert main(shlex.split(arguments, comments=True)) == 0, arguments
    else:
        functions = f'python() {{ {shlex.quote(sys.executable)} "$@"; }}; qcqp() {{ python -m qcqp "$@"; }}'
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        subprocess.run(["bash", "-eo", "pipefail", "-c", f"{functions}\n{code}"], env=environment, check=True)


@pytest.fixture
def registries_kept():
    """The page on the architecture registers a method and a format."""
    with mock.patch.dict(_METHODS["improve"]), mock.patch.dict(FORMATS):
        yield


@pytest.mark.parametrize("page", [p for p in PAGES if any(blocks_to_run(p))], ids=lambda p: p.name)
def test_code_blocks_run_without_a_warning(page, recwarn, tmp_path, monkeypatch, registries_kept):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in blocks_to_run(page):
        if language == "python":
            exec(code, names)
        else:
            run_shell(code)
    assert not [str(warning.message) for warning in recwarn]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_and_named_files_exist(page):
    text = read(page)
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([\w./-]+)(?:#[\w-]*)?\)", text)]
    named = [ROOT / name for name in re.findall(r"`((?:qcqp|tests|benchmarks|examples)/[\w/]+\.py)", text)]
    assert not [path for path in links + named if not path.exists()]


def test_no_block_escapes_the_tests_by_its_language():
    languages = {name for page in PAGES for name in re.findall(r"^ *```(\w+)", read(page), re.MULTILINE)}
    assert not languages & {"py", "python3", "pycon", "bash", "shell"}


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"^\| \[.*?\]\(docs/(\w+\.md)\)", read(ROOT / "README.md"), re.MULTILINE))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("module_name", PUBLIC_MODULES)
def test_the_reference_has_every_public_name(module_name):
    hook = runpy.run_path(str(ROOT / "docs/hooks/reference.py"))
    section = read(ROOT / "docs/reference.md").split(f"## `{module_name}`\n")[1].split("\n## ")[0]
    built = hook["on_page_markdown"](section)
    names = hook["public_names"](importlib.import_module(module_name))
    assert names
    assert not [name for name in names if f"`{name}`" not in section]
    assert not [name for name in names if callable(names[name]) and f"### {name}\n" not in built]


def test_the_reference_shows_signatures_as_they_are_called():
    hook = runpy.run_path(str(ROOT / "docs/hooks/reference.py"))
    built = hook["on_page_markdown"](read(ROOT / "docs/reference.md"))
    assert "\nCard(n, k, M, *, name=None)\n" in built
    assert "\nModel.evaluate(x)\n" in built and "Model.derived" not in built
    assert "\n- `tau, tau_max`: the first" in built
