"""The docs' examples run, their links lead somewhere, and the reference is current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import reference
import samples
from helpers import COMMAND, ROOT, listing

from lumakit.ops.catalog import OPS

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = [
    pytest.param(kind, text, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, (kind, text) in enumerate(
        re.findall(r"(?ms)^```(sh|python|make|crontab)\n(.*?)^```", page.read_text("utf-8"))
    )
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    samples.write_all(folder := tmp_path_factory.mktemp("samples"), frames=6)
    return folder


@pytest.mark.parametrize(("kind", "text"), EXAMPLES)
def test_an_example_runs_and_writes_something(kind, text, inputs, here, request):
    for program in ("ffmpeg", "make"):
        if program in (kind, *text.split()) and not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    if kind != "python" and sys.platform == "win32":
        pytest.skip("this example is for a POSIX shell")
    environment = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    if "$SCHEDULER" in text:
        environment["SCHEDULER"] = request.getfixturevalue("cluster")[0]
    shutil.copytree(inputs, work := here / "work")
    commands = {
        "sh": ["bash", "-eo", "pipefail", "-c", text],
        "python": [sys.executable, "-c", text],
        "make": ["make", "-j2", "-f", "-"],
        "crontab": ["sh", "-c", text.split(None, 5)[-1].replace("$HOME", str(work))],
    }
    done = subprocess.run(
        commands[kind], input=text * (kind == "make"), cwd=work, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert set(listing(work)) > set(listing(inputs))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")([^)#"]+)', page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_current_and_every_command_has_a_page():
    assert reference.PAGE.read_text("utf-8") == reference.format_page(), "run make docs"
    assert {page.stem for page in (ROOT / "docs/commands").iterdir()} == {*OPS, "run", "measure"}


def test_each_function_that_the_methods_page_names_is_in_its_file():
    places = re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, | and )?)+)", (ROOT / "docs/methods.md").read_text("utf-8"))
    assert places
    for file, names in places:
        source = (ROOT / "lumakit/ops" / file).read_text("utf-8")
        assert [name for name in re.findall(r"`(\w+)`", names) if not re.search(rf"\b{name}\b", source)] == [], file
