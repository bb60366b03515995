import json
import logging
import os
import subprocess
import sys

# Idle OpenMP threads spin by default, which makes torch crawl when test processes share the cores.
os.environ["OMP_WAIT_POLICY"] = "PASSIVE"

import numpy as np
import pytest
import skimage.data
from helpers import save, wait_for

from lumakit.cli.sample_scene import SampleScene
from lumakit.ops.kernels import deferred


@pytest.fixture(scope="session", autouse=True)
def _no_fetched_models(tmp_path_factory):
    os.environ["LUMAKIT_MODELS"] = str(tmp_path_factory.mktemp("models"))


@pytest.fixture(autouse=True)
def _plain_logger():
    """A console or a worker takes the package's logger over, which must not reach the next test."""
    logger = logging.getLogger("lumakit")
    level, handlers, propagate = logger.level, list(logger.handlers), logger.propagate
    yield
    logger.setLevel(level)
    logger.handlers, logger.propagate = handlers, propagate


@pytest.fixture
def cuda():
    """Makes the device "cuda" work through a strict stand-in, and gives the count of its transfers."""
    pytest.importorskip("torch")
    from pretend_cuda import pretend_cuda

    with pretend_cuda() as transfers:
        yield transfers


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    if request.param == "cuda":
        request.getfixturevalue("cuda")
    return request.param


@pytest.fixture
def on_device(device):
    """A function that puts an array on the device under test, as float32."""

    def move(array):
        array = np.ascontiguousarray(array, np.float32)
        return array if device == "cpu" else pytest.importorskip("torch").tensor(array, device=device)

    return move


@pytest.fixture
def small_bands(monkeypatch):
    """Even a small picture is computed in bands, of the least height."""
    monkeypatch.setattr(deferred, "MIN_DEFERRED_PIXELS", 0)
    monkeypatch.setattr(deferred, "BAND_PIXELS", 1)
    monkeypatch.setattr(deferred, "MARGINS_PER_BAND", 0)


@pytest.fixture(scope="session")
def stage():
    """A small made-up scene whose depth, sky and subject are known."""
    return SampleScene.draw(96, 128)


@pytest.fixture(scope="session")
def photo():
    return np.ascontiguousarray(skimage.data.chelsea()[::2, ::2])


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder, which is the working folder during the test."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def inbox(here, stage):
    """A working folder with `in/a.png` and `in/b.png`, both dark."""
    save("in/a.png", stage.photo // 5)
    save("in/b.png", stage.photo[::-1] // 4)
    return here


DASK = (sys.executable, "-m", "dask")
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(here):
    """A scheduler and two workers on loopback, started in another folder than the job's."""
    pytest.importorskip("distributed")
    (here / "cluster").mkdir()
    processes = []

    def start(*arguments):
        command = [*DASK, *arguments, *LOCAL, "--scheduler-file", "s.json"]
        processes.append(subprocess.Popen(command, cwd=here / "cluster", stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        scheduler_file = here / "cluster/s.json"
        description = wait_for(lambda: scheduler_file.exists() and scheduler_file.read_text())
        address = json.loads(description)["address"]
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
