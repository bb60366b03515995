"""A depfile, as make itself reads it, and standard output under its other names."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import COMMAND, load, load_video, on_posix, refused, run, save_video

from lumakit.batch.jobs import Job, Source, Target
from lumakit.batch.schedule import reports
from lumakit.errors import UsageError

pytestmark = pytest.mark.usefixtures("inbox")


def make_job(name):
    return Job(Source(name), (Target("result", "out.png", "png"),))


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(
    "name", ["a (1).png", "$(a) #.png", "a:b].png", "50%.png", "[ab]*?.png", "a&'\"é,.png", " a~.png"]
)
def test_make_reads_a_name_as_that_name(name):
    job = make_job(name)
    reports.check_names_for_make([job], [])
    Path("Makefile").write_text("out.png:\n\t@echo remade\n" + reports.format_depfile([job], []))

    def make():
        return subprocess.run(["make", "-s"], capture_output=True, text=True, check=True).stdout

    Path(name).touch()
    Path("out.png").touch()
    assert make() == ""
    os.utime("out.png", (1, 1))
    assert make() == "remade\n"
    os.remove(name)
    assert make() == "remade\n"


@pytest.mark.parametrize(
    "name",
    ["a;b", "k=v", "p|q", "t\tu", "a\nb", pytest.param("a\\", marks=on_posix), "lib(a)", "~/a", "./.IGNORE", "export"],
)
def test_a_name_that_make_would_misread_is_refused(name):
    with pytest.raises(UsageError, match="make would misread"):
        reports.check_names_for_make([make_job(name)], [])


def append_to(path, *arguments):
    """Run lowlight with standard output appended to a file, and return what it added."""
    Path(path).write_bytes(b"before\n")
    with open(path, "ab") as file:
        subprocess.run([COMMAND, "lowlight", "--strength", "0", *arguments], stdout=file, check=True)
    first_line, _, added = Path(path).read_bytes().partition(b"\n")
    assert first_line == b"before"
    return added


@on_posix
def test_a_report_and_a_depfile_are_appended_to_standard_output():
    assert json.loads(append_to("log", "in/a.png", "-o", "a.png", "--report", "/dev/stdout"))["status"] == "done"
    assert append_to("log", "in/a.png", "-o", "a.png", "--depfile", "-").startswith(b"a.png: in/a.png")
    line = refused("lowlight", "in/a.png", "-o", "-", "--format", "png", "--report", "/dev/fd/1", code=2)
    assert "would be written there" in line


@on_posix
def test_a_video_that_is_appended_to_standard_output_is_whole(stage):
    save_video("v.nut", stage.clip(frames=3))
    os.symlink("/dev/stdout", "link.mp4")
    Path("v.mp4").write_bytes(append_to("log", "v.nut", "-o", "link.mp4"))
    assert len(load_video("v.mp4")) == 3


@on_posix
def test_another_descriptor_is_appended_to_as_well():
    with open("log", "ab", buffering=0) as file:
        file.write(b"x")
        output = f"/dev/fd/{file.fileno()}"
        run("lowlight", "in/a.png", "--strength", 0, "-o", output, "--format", "png", pass_fds=[file.fileno()])
    Path("a.png").write_bytes(Path("log").read_bytes()[1:])
    assert (load("a.png") == load("in/a.png")).all()


def test_a_depfile_has_the_presets_of_a_pipelines_steps():
    Path("own.yaml").write_text("lowlight: {strength: 0}")
    Path("p.yaml").write_text("- lowlight: {preset: own.yaml}")
    assert b"p.yaml own.yaml" in run("run", "p.yaml", "in/a.png", "-o", "a.png", "--depfile", "-").stdout
