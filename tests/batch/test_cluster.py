import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, listing, load, rows, run, save, wait_for

DASK = str(Path(sys.executable).with_name("dask"))
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(here):
    """A scheduler and two workers on loopback, started in another folder than the job's."""
    (here / "dask").mkdir()
    processes = []

    def start(*arguments):
        command = [DASK, *arguments, *LOCAL, "--scheduler-file", "s.json"]
        processes.append(subprocess.Popen(command, cwd=here / "dask", stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        address = json.loads(wait_for(lambda: (here / "dask/s.json").exists() and (here / "dask/s.json").read_text()))[
            "address"
        ]
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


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
