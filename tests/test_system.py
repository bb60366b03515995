"""What differs between systems: stopping a run, pipes, names, letters and folders."""

import ast
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, listing, load, load_video, on_windows, refused, rows, run, save, save_video, wait_for

from lumakit import system
from lumakit.batch.plan.inputs import expand_patterns
from lumakit.io.models import registry

pytestmark = pytest.mark.usefixtures("inbox")
COPY = ("lowlight", "--strength", 0)
# A program that joins the console of the process with the given number, and sends Ctrl-C to all but itself there.
PRESS_CTRL_C = """
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
assert windows.AttachConsole(int(sys.argv[1]))
windows.SetConsoleCtrlHandler(None, True)
assert windows.GenerateConsoleCtrlEvent(0, 0)
"""


def list_public_names(file):
    top_level = ast.parse((ROOT / "lumakit/system" / file).read_text("utf-8")).body
    functions = {node.name for node in top_level if isinstance(node, ast.FunctionDef)}
    others = (part for node in top_level if not isinstance(node, ast.FunctionDef) for part in ast.walk(node))
    constants = {node.id for node in others if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    return {name for name in functions | constants if not name.startswith("_")}


def test_both_systems_define_the_same_names():
    assert list_public_names("windows.py") == list_public_names("posix.py")


def test_a_video_goes_through_pipes(stage):
    clip = save_video("v.nut", stage.clip(frames=3))
    for container in ("nut", "mp4"):
        piped = run(*COPY, "-", "-o", "-", "--format", container, stdin=Path(clip).read_bytes())
        Path(f"out.{container}").write_bytes(piped.stdout)
        assert len(load_video(f"out.{container}")) == 3
    assert np.array_equal(load_video("out.nut"), load_video(clip))


def test_names_outside_ascii_are_read_written_and_printed(stage):
    name = "Ærø 写真.png"
    save(f"фото/{name}", stage.photo)
    output = os.path.join("출력", name)
    assert output in run(*COPY, "фото", "-o", "출력/", "--dry-run").stdout.decode()
    assert name in run(*COPY, "фото", "-o", "출력/", "-v").stderr.decode()
    assert np.array_equal(load(output), stage.photo)


def test_patterns_are_expanded_where_no_shell_does_it(monkeypatch):
    for name in ("x[1] 10.png", "x[1] 9.png", "x1 8.png"):
        Path(name).touch()
    monkeypatch.setattr(system, "SHELL_EXPANDS_PATTERNS", False)
    assert expand_patterns(["x[1]*", "-", "*.gif"]) == ["x[1] 9.png", "x[1] 10.png", "-", "*.gif"]
    monkeypatch.setattr(system, "SHELL_EXPANDS_PATTERNS", True)
    assert expand_patterns(["x*"]) == ["x*"]


def test_models_that_lie_where_linux_keeps_them_are_found(here, monkeypatch):
    monkeypatch.delenv("LUMAKIT_MODELS")
    monkeypatch.setenv("XDG_DATA_HOME", str(here))
    Path("lumakit/models").mkdir(parents=True)
    assert registry.models_folder() == here / "lumakit/models"


def test_the_null_device_takes_any_output():
    run(*COPY, "in", "-o", os.devnull, "--format", "png", "--report", os.devnull)
    assert listing() == ["in/a.png", "in/b.png"]


@on_windows
def test_backslashes_and_patterns():
    arguments = (*COPY, r"in\*.PNG", "-o", "out\\deep\\", "--update", "--report", "r.jsonl", "--depfile", "d")
    run(*arguments)
    assert listing("out") == ["deep/.lumakit-update", "deep/a.png", "deep/b.png"]
    assert "out/deep/a.png: in/a.png\n" in Path("d").read_text()
    run(*arguments)
    assert [row["status"] for row in rows("r.jsonl")] == ["skipped"] * 2
    assert "no file matches" in refused(*COPY, r"in\*.gif", "-o", "out\\")


@on_windows
@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("con.png", "CON for a device"),
        (r"Lpt1\a.png", "LPT1 for a device"),
        ("nul.png", "NUL for a device"),
        (r"in\b.png:stream.png", "no ':'"),
        (r"out.\a.png", "end in a dot"),
        (r"Q:\none\a.png", "cannot write"),
    ],
)
def test_a_name_that_windows_cannot_hold_is_refused(output, cause):
    assert cause in refused(*COPY, "in/a.png", "-o", output)
    assert listing() == ["in/a.png", "in/b.png"]


@on_windows
def test_an_output_that_another_program_holds_is_left_alone():
    Path("old.png").write_text("old")
    with open("old.png"):
        assert "another program has it open" in refused(*COPY, "in/a.png", "-o", "old.png")
    assert (Path("old.png").read_text(), sorted(os.listdir())) == ("old", ["in", "old.png"])


@pytest.fixture
def start_long_run():
    """Starts a run of minutes in a process group or a console of its own, and waits until it writes."""
    Path("out").mkdir()
    Path("out/a.mp4").write_text("old")
    group = {"creationflags": subprocess.CREATE_NO_WINDOW} if sys.platform == "win32" else {"process_group": 0}
    started = []

    def start(source):
        arguments = ["photo3d", source, "-o", "out/", "--seconds", "600", "--fps", "120", "--jobs", "2"]
        started.append(subprocess.Popen([sys.executable, "-m", "lumakit", *arguments], **group))
        wait_for(lambda: any(file.stat().st_size for file in Path("out").glob(".lumakit-*/0")))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize("source", ["in/a.png", "in"], ids=["one job", "workers"])
def test_an_interrupt_from_the_keyboard_leaves_only_the_old_output(source, start_long_run):
    process = start_long_run(source)
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", PRESS_CTRL_C, str(process.pid)], check=True)
        assert process.wait(30) == 0xC000013A
    else:
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT
    assert (os.listdir("out"), Path("out/a.mp4").read_text()) == (["a.mp4"], "old")


def test_the_workers_of_a_killed_run_clean_up_and_end(start_long_run):
    start_long_run("in").kill()
    wait_for(lambda: os.listdir("out") == ["a.mp4"])


def test_a_killed_runs_files_are_cleared_by_the_next_and_a_live_ones_are_not(start_long_run):
    process = start_long_run("in/a.png")
    run(*COPY, "in/a.png", "-o", "out/")
    assert list(Path("out").glob(".lumakit-*/0"))
    process.kill()
    process.wait()
    run(*COPY, "in/a.png", "-o", "out/")
    assert sorted(os.listdir("out")) == ["a.mp4", "a.png"]
