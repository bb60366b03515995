import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, listing, load, on_posix, refused, rows, run, save, save_video, wait_for

pytest.importorskip("distributed")
from distributed import Client

from lumakit.batch.schedule.cluster_worker import count_earlier_threads, run_on_worker
from lumakit.errors import LumakitError


def test_a_worker_killed_mid_run_costs_nothing(cluster, photo):
    address, workers = cluster
    for number in range(24):
        save(
            f"in/{number}.png",
            np.kron(np.roll(photo, 9 * number, 1) // 6, np.ones((5, 5, 1), np.uint8)),
            compress_level=1,
        )
    process = subprocess.Popen([COMMAND, "lowlight", "in", "-o", "out/", "--cluster", address, "--report", "r.jsonl"])
    wait_for(lambda: len(list(Path("out").glob("*.png"))) >= 4)
    workers[0].kill()
    assert process.poll() is None
    assert process.wait(150) == 0
    run("lowlight", "in", "-o", "local/")
    assert [row["status"] for row in rows("r.jsonl")] == ["done"] * 24
    assert sorted(os.listdir("out")) == listing("local")
    assert all(np.array_equal(load(f"out/{name}"), load(f"local/{name}")) for name in listing("local"))


@on_posix
def test_warnings_come_back_as_one_line_and_a_cancelled_job_replaces_nothing(cluster, stage):
    address, _ = cluster
    for name in "ab":
        save(f"in/{name}.png", stage.photo)
    (line,) = run("material", "in", "-o", "out/", "--cluster", address).stderr.decode().splitlines()
    assert line.endswith("(also for 1 more file; -v shows each)")

    # The input is a pipe, so that the job is still under way when the run ends.
    save_video("v.nut", stage.clip(frames=200))
    os.mkfifo("v.mp4")
    Path("old.mp4").write_text("old")
    process = subprocess.Popen([COMMAND, "lowlight", "v.mp4", "--strength", "0", "-o", "old.mp4", "--cluster", address])
    with open("v.mp4", "wb", buffering=0) as pipe, Client(address, set_as_default=False) as client:
        pipe.write(Path("v.nut").read_bytes())
        wait_for(lambda: list(Path().glob(".lumakit-*/0")))
        process.terminate()
        process.wait()
        wait_for(lambda: not any(client.processing().values()))
    wait_for(lambda: not list(Path().glob(".lumakit-*")))
    assert Path("old.mp4").read_text() == "old"


def test_a_worker_of_another_version_is_refused_by_name(cluster, inbox):
    address, _ = cluster
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2)
        old_worker = max(client.nthreads())
        client.run(exec, "import lumakit; lumakit.__version__ = '0.1.0'", {}, workers=[old_worker])
    line = refused("lowlight", "in", "-o", "out/", "--cluster", address, code=2)
    assert f"the worker {old_worker} runs Lumakit 0.1.0" in line
    assert not Path("out").exists()


def test_a_worker_that_joins_later_checks_the_version_itself():
    with pytest.raises(LumakitError, match=r"but this is 0\.1\.0"):
        run_on_worker(None, None, 1, 0, version="0.1.0")


def test_the_threads_of_one_machine_are_numbered_without_gaps():
    threads = {"tcp://a:1": 2, "tcp://b:1": 4, "tcp://b:3": 1, "tcp://b:5": 1}
    assert [count_earlier_threads(address, threads) for address in threads] == [0, 0, 4, 5]
