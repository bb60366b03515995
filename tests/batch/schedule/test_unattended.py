"""What cron, make and clusters rely on, with real processes."""

import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import (
    COMMAND,
    ROOT,
    convert,
    listing,
    load,
    on_posix,
    refused,
    rows,
    run,
    save,
    save_video,
    slashed,
    wait_for,
)

from lumakit.batch import resources
from lumakit.batch.jobs import Job, Outcome, Recipe, Source, Target
from lumakit.batch.options import FileOptions, PreviewOptions
from lumakit.batch.plan.recipes import choose_models
from lumakit.batch.schedule import worker_count
from lumakit.batch.schedule.freshness import UpdateRecords
from lumakit.batch.schedule.worker_count import count_fitting_workers, fit_to_gpus
from lumakit.ops.catalog import OPS
from lumakit.ops.declare import Step
from lumakit.roles import ModelRole, SideInput

pytestmark = pytest.mark.usefixtures("inbox")
RECIPE = Recipe({"": (Step(OPS["lowlight"], OPS["lowlight"].params()),)}, {}, FileOptions(), PreviewOptions())


def redone(*flags, command="lowlight"):
    """Run with --update, and name the inputs that were not skipped."""
    run(command, "in", "-o", "out/", "--update", "--report", "r.jsonl", *flags)
    return sorted(Path(row["input"]).name for row in rows("r.jsonl") if row["status"] == "done")


def test_update_redoes_only_what_changed():
    both = ["a.png", "b.png"]
    assert (redone(), redone()) == (both, [])
    os.utime("in/a.png", (1, 1))
    assert redone() == ["a.png"]
    Path("out/b.png").write_text("overwritten by something else")
    assert redone() == ["b.png"]
    assert (redone("--strength", 0.5), redone("--strength", 0.5, "--jobs", 1)) == (both, [])
    Path("out/.lumakit-update").write_bytes(b'\xff{"version": 1, "out\n[]\n{"version": 1, "output": []}')
    assert (redone(), redone()) == (both, [])


def test_update_follows_side_inputs_and_models(stage):
    shutil.copy(ROOT / "lumakit/io/models/scene.onnx", "m.onnx")
    for name in "ab":
        save(f"masks/{name}.png", stage.sky)
    flags = ("--mask", "masks", "--sky-model", "m.onnx", "--emit", "matte")
    redone(*flags, command="skyrefine")
    save("masks/b.png", stage.ball)
    assert redone(*flags, command="skyrefine") == ["b.png"]
    os.utime("m.onnx", (1, 1))
    assert redone(*flags, command="skyrefine") == ["a.png", "b.png"]


def test_a_record_of_format_1_still_counts():
    """Promised to users: this line must keep meaning that the job is up to date."""
    for path, text in (("in/a.png", "in"), ("a.png", "out")):
        Path(path).write_text(text)
        os.utime(path, (1, 1))
    Path(".lumakit-update").write_text(
        '{"version": 1, "output": "a.png", "key": "d4cbc9b1c4aa02eb875fd172", "files": {"a.png": [3, 1000000000]}}'
    )
    job, records = Job(Source("in/a.png"), (Target("result", "a.png", "png"),)), UpdateRecords(RECIPE)
    assert records.is_up_to_date(job, records.fingerprint(job)), records.fingerprint(job)


def test_side_inputs_models_and_flags_give_the_fingerprint_of_format_1():
    """The expected value is what version 0.1.0 stored for this job."""
    for path in ("in/a.png", "d.png", "m.onnx"):
        Path(path).write_text("in")
        os.utime(path, (1, 1))
    steps = (Step(OPS["haze"], OPS["haze"].params(blur=3)),)
    models = choose_models(steps, {ModelRole.DEPTH: "m.onnx", ModelRole.SKY: "m.onnx"})
    recipe = Recipe({"": steps}, models, FileOptions(quality=80), PreviewOptions(max_size=64))
    job = Job(Source("in/a.png"), (Target("result", "a.png", "png"),), {SideInput.DEPTH: Source("d.png")})
    assert UpdateRecords(recipe).fingerprint(job) == "001dd5d5338fbf2ffb06ff96"


def test_a_file_that_changes_during_its_job_is_not_recorded():
    job, records = Job(Source("in/a.png"), (Target("result", "a.png", "png"),)), UpdateRecords(RECIPE)
    key = records.fingerprint(job)
    os.utime("in/a.png", (1, 1))
    records.remember(job, key, Outcome("done", written={"a.png": (1, 1)}))
    assert not Path(".lumakit-update").exists()


def test_help_and_an_up_to_date_run_import_nothing_heavy():
    redone()
    for arguments in (["--help"], ["haze", "--help"], ["lowlight", "in", "-o", "out/", "--update"]):
        imports = run(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr.decode()
        modules = {line.split("|")[-1].strip() for line in imports.splitlines()}
        assert "typer" in modules
        assert modules.isdisjoint({"numpy", "cv2", "av", "numba", "torch", "rich", "yaml"})


def test_min_age_leaves_a_job_with_any_young_input_for_the_next_run(stage):
    now = time.time()
    for name, age in (("a", 2000), ("b", 20), ("c", -20), ("d", -(10**6)), ("e", 2000)):
        save(f"masks/{name}.png", stage.sky)
        os.utime(save(f"in/{name}.png", stage.photo), (now - age, now - age))
        if name != "e":
            os.utime(f"masks/{name}.png", (1, 1))
    flags = ("--mask", "masks", "--emit", "matte", "--jobs", 1)
    assert redone(*flags, "--min-age", 1000, command="skyrefine") == ["a.png", "d.png"]
    assert redone(*flags, command="skyrefine") == ["b.png", "c.png", "e.png"]


def test_no_clobber_fail_fast_and_files_from():
    save("out/a.png", old := np.zeros((1, 1), np.uint8))
    run("lowlight", "--files-from", "-", "-o", "out/", "--no-clobber", stdin=b"in/a.png\0in/b.png\0")
    assert np.array_equal(load("out/a.png"), old)
    assert listing("out") == ["a.png", "b.png"]
    Path("list").write_bytes(b"missing.png\r\nin/a.png\r\n")
    assert "missing.png" in refused("lowlight", "--files-from", "list", "-o", "fast/", "--fail-fast", "--jobs", 1)
    assert listing("fast") == []


@pytest.fixture
def busy(stage):
    """A run that is in the middle of writing out/v.mp4, since its input is a pipe that stays open."""
    save_video("v.nut", stage.clip(frames=200))
    os.mkfifo("v.mp4")
    Path("out").mkdir()
    Path("out/v.mp4").write_text("old")
    started = []

    def start(*more):
        process = subprocess.Popen(
            [COMMAND, "lowlight", "v.mp4", *more, "-o", "out/", "--report", "r.jsonl", "--jobs", "1"]
        )
        pipe = open("v.mp4", "wb", buffering=0)  # noqa: SIM115
        started.append((process, pipe))
        pipe.write(Path("v.nut").read_bytes())
        wait_for(lambda: list(Path("out").glob(".lumakit-*/0")))
        return process

    yield start
    for process, pipe in started:
        pipe.close()
        process.kill()
        process.wait()


@on_posix
@pytest.mark.parametrize("more", [(), ("in/a.png",)])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_removes_temporary_files_and_ends_the_process_by_itself(busy, number, more):
    process = busy(*more)
    process.send_signal(number)
    assert process.wait(20) == -number
    assert os.listdir("out") == ["v.mp4"]
    assert Path("out/v.mp4").read_text() == "old"


@on_posix
def test_a_killed_worker_fails_only_its_own_file(busy):
    process = busy("in")
    psutil.Process(process.pid).children()[0].kill()
    assert process.wait(60) == 1
    report = rows("r.jsonl")
    assert [row["status"] for row in report] == ["failed", "done", "done"]
    assert "SIGKILL" in report[0]["error"]
    assert sorted(os.listdir("out")) == ["a.png", "b.png", "v.mp4"]


def test_overlapping_runs_with_a_cold_cache_and_then_a_damaged_one(here):
    run("lowlight", "in", "-o", "expected/")
    environment = os.environ | {"LUMAKIT_CACHE": str(here / "cache")}
    processes = [
        subprocess.Popen([COMMAND, "lowlight", "in", "-o", "out/", "--update"], env=environment) for _ in range(2)
    ]
    assert [process.wait(200) for process in processes] == [0, 0]
    assert listing("out") == [".lumakit-update", "a.png", "b.png"]
    for path in Path("cache").rglob("*.code"):
        path.write_bytes(path.read_bytes()[:20])
    run("lowlight", "in/a.png", "-o", "out/", env=environment)
    assert b"compiling" not in run("lowlight", "in/a.png", "-o", "out/", "-v", env=environment).stderr
    assert all(np.array_equal(load(f"out/{name}"), load(f"expected/{name}")) for name in ("a.png", "b.png"))


@on_posix
def test_crons_bare_environment_and_a_loop_that_reads_standard_input(here):
    line = f'ls in | while read name; do {COMMAND} lowlight "in/$name" -o out/; done'
    done = subprocess.run(["/bin/sh", "-c", line], env={"PATH": "/usr/bin:/bin"}, capture_output=True, check=True)
    assert (done.stdout, done.stderr, listing("out")) == (b"", b"", ["a.png", "b.png"])


@on_posix
def test_with_no_home_to_write_to_kernels_are_cached_in_a_private_temporary_folder(here):
    run("lowlight", "in/a.png", "--preset", "fast", "-o", "out/", env={"HOME": "/dev/null", "TMPDIR": str(here)})
    folder = here / f"lumakit-{os.getuid()}"
    assert list(folder.rglob("*.code"))
    assert folder.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("name", ["old.png", "old.mp4"])
def test_a_full_disk_is_one_line_and_leaves_the_old_output(name):
    resource = pytest.importorskip("resource")
    Path(name).write_text("old")

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))

    line = refused("lowlight", "in/a.png", "--strength", 0, "-o", name, preexec_fn=no_room)
    assert f"{name}: cannot write: file too large" in line
    assert (Path(name).read_text(), listing()) == ("old", ["in/a.png", "in/b.png", name])


def test_a_folder_that_cannot_be_made():
    assert "cannot write" in refused("lowlight", "in/a.png", "-o", "in/b.png/c.png")


@on_posix
def test_an_output_keeps_its_permissions_and_a_link_is_written_through():
    Path("real.png").touch(0o640)
    os.symlink("real.png", "link.png")
    run("lowlight", "in/a.png", "-o", "link.png")
    assert Path("link.png").is_symlink()
    assert (load("real.png").shape, Path("real.png").stat().st_mode & 0o777) == ((96, 128, 3), 0o640)


def test_workers_respect_memory(monkeypatch):
    jobs = [Job(Source("in/a.png"))] * 20
    monkeypatch.setattr(resources, "free_memory", lambda: 10**11)
    assert count_fitting_workers(jobs, RECIPE, 8) == 8
    monkeypatch.setattr(resources, "free_memory", lambda: 10**9)
    assert count_fitting_workers(jobs, RECIPE, 8) == 2


@pytest.mark.parametrize(
    ("device", "obstacle", "expected"),
    [
        ("auto", None, (4, "auto")),
        ("auto", "its driver is too old", (16, "cpu")),
        ("cuda", None, (4, "cuda")),
        ("cuda:1", None, (2, "cuda:1")),
        ("cpu", None, (16, "cpu")),
    ],
)
def test_only_gpus_that_will_be_used_limit_the_workers(device, obstacle, expected, monkeypatch):
    monkeypatch.setattr(resources, "count_gpus", lambda: 2)
    monkeypatch.setattr(worker_count, "_find_gpu_obstacle", lambda: obstacle)
    workers, recipe = fit_to_gpus(16, replace(RECIPE, device=device))
    assert (workers, recipe.device) == expected


def test_a_gpu_is_tried_without_loading_torch_into_the_run_itself():
    program = "import sys; from lumakit.batch.schedule import worker_count as w; print(w._find_gpu_obstacle())"
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": "-1"}
    answer = subprocess.check_output([sys.executable, "-c", f"{program}; print(*sys.modules)"], env=environment)
    obstacle, modules = answer.decode().splitlines()
    assert "torch" in obstacle
    assert "torch" not in modules.split()


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_a_depfile_makes_make_follow_a_preset_with_an_awkward_name():
    Path("my $1 #.yaml").write_text("lowlight: {strength: 0}")
    Path("Makefile").write_text(f"a.png:\n\t{COMMAND} lowlight in/a.png -p my* -o $@ --depfile a.d\n-include a.d\n")
    subprocess.run(["make", "-s"], check=True)
    assert subprocess.run(["make", "-q"]).returncode == 0
    os.utime("my $1 #.yaml", (2**31, 2**31))
    assert subprocess.run(["make", "-q"], capture_output=True).returncode == 1


def test_keep_times_works_with_update_and_is_not_fooled_by_an_output_of_the_same_size_and_time():
    os.remove("in/b.png")
    os.utime("in/a.png", ns=(1, 1_000_000_123))
    flags = ("--keep-times", "--format", "bmp", "--strength", 0)
    assert (redone(*flags), redone(*flags)) == (["a.png"], [])
    assert os.stat("out/a.bmp").st_mtime_ns == os.stat("in/a.png").st_mtime_ns
    run("lowlight", "in", "-o", "out/", *flags, "--input-encoding", "linear")
    assert redone(*flags) == ["a.png"]


def test_each_frame_keeps_its_own_time_and_a_video_that_of_the_newest():
    for number, name in enumerate("ab"):
        os.rename(f"in/{name}.png", f"in/{number}.png")
        os.utime(f"in/{number}.png", (0, 100 - number))
    for target in ("out/%d.png", "v.mkv"):
        convert("in/%d.png", target, ("keep_times", True))
    assert [os.path.getmtime(path) for path in ("out/0.png", "out/1.png", "v.mkv")] == [100, 99, 100]


def test_older_frames_are_named_and_kept(stage, caplog):
    convert(save_video("long.nut", stage.clip(frames=4)), "f/%d.png")
    assert not caplog.text
    convert(save_video("short.nut", stage.clip(frames=2)), "f/%d.png")
    assert "did not write (2, from f/2.png on)" in slashed(caplog.text)
    assert len(listing("f")) == 4


@pytest.mark.parametrize(("dry_run", "lines_left"), [(True, 200), (False, 1)])
def test_a_long_record_is_shortened_but_not_by_a_dry_run(dry_run, lines_left):
    Path(".lumakit-update").write_text('{"version": 1, "output": "a.png"}\n' * 200)
    records = UpdateRecords(replace(RECIPE, preview=PreviewOptions(dry_run=dry_run)))
    assert not records.is_up_to_date(Job(Source("in/a.png"), (Target("result", "a.png", "png"),)), "key")
    assert len(Path(".lumakit-update").read_text().splitlines()) == lines_left
