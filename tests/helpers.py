"""Running the command, and making and reading files without it."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import av
import numpy as np
import onnx
import pytest
from hypothesis import settings
from PIL import Image

from lumakit.batch.jobs import Recipe
from lumakit.batch.options import FileOptions, PreviewOptions
from lumakit.batch.plan.outputs import OutputNaming
from lumakit.batch.plan.planner import plan_jobs
from lumakit.batch.process.job_runner import Worker, run_job
from lumakit.ops.catalog import OPS
from lumakit.ops.declare import Step

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("lumakit"))
# Property tests try the same examples in every run.
seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="this is for Windows")
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such thing")
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


def run(*arguments, code=0, stdin=b"", **options):
    """Run the installed command as a real process, and check its exit code."""
    done = subprocess.run([COMMAND, *map(str, arguments)], input=stdin, capture_output=True, timeout=200, **options)
    assert done.returncode == code, done.stderr.decode(errors="replace")
    return done


def refused(*arguments, code=1, **options):
    """Run a command that must fail, and return its one line of error."""
    (line,) = run(*arguments, code=code, **options).stderr.decode().splitlines()
    assert line.startswith("lumakit: ")
    assert "unexpected" not in line
    return line


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)
    return path


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def _to_unit_range(pixels):
    return np.asarray(pixels) / (np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1)


def psnr(first, second):
    """Compare two pictures of any types, in decibels. Equal ones give 120."""
    assert first.shape == second.shape
    return -10 * np.log10(np.mean((_to_unit_range(first) - _to_unit_range(second)) ** 2) + 1e-12)


def slow_bilateral(x, guide, spatial_sigma, tonal_sigma):
    """The joint bilateral filter of a plane by its definition, with mirrored borders."""
    radius = int(3 * spatial_sigma + 1)
    windows, guide_windows = (
        np.lib.stride_tricks.sliding_window_view(np.pad(plane, radius, "symmetric"), (2 * radius + 1,) * 2)
        for plane in (x, guide)
    )
    distances = np.hypot(*np.mgrid[-radius : radius + 1, -radius : radius + 1]) / spatial_sigma
    differences = (guide_windows - guide[..., None, None]) / tonal_sigma
    weights = np.exp(-(distances**2 + differences**2) / 2)
    return (weights * windows).sum((2, 3)) / weights.sum((2, 3))


def listing(folder="."):
    """Name every file under a folder, hidden ones too."""
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if not path.is_dir())


def slashed(text):
    """A path or a message, with forward slashes on every system."""
    return text.replace(os.sep, "/")


def rows(report):
    """Read a --report file."""
    return [json.loads(line) for line in Path(report).read_text().splitlines()]


def ffmpeg(*arguments):
    command = ["ffmpeg", "-v", "error", "-nostdin", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def probe(path):
    command = ["ffprobe", "-v", "error", "-show_streams", "-show_chapters", "-show_format", "-of", "json", str(path)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def save_video(path, frames, codec="ffv1", layout="bgr0"):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 30, height=frames[0].shape[0], width=frames[0].shape[1], pix_fmt=layout)
        for frame in (*frames, None):
            container.mux(stream.encode(None if frame is None else av.VideoFrame.from_ndarray(frame, "rgb24")))
    return path


def load_video(path):
    with av.open(str(path)) as container:
        return [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]


def save_model(path, weights, inputs=("image",), shape=("h", "w")):
    """Write an ONNX network that is one 1×1 convolution of its inputs, stacked."""
    helper = onnx.helper
    weights = np.float32(weights)[..., None, None]
    graph = helper.make_graph(
        [helper.make_node("Concat", inputs, ["x"], axis=1), helper.make_node("Conv", ["x", "weights"], ["y"])],
        "test",
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, 3, *shape]) for name in inputs],
        [helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, None)],
        [onnx.numpy_helper.from_array(weights, "weights")],
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9), path)
    return path


def wait_for(condition, seconds=90):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def convert(source, target, *flags, code=0):
    """Read and write a file through a whole job, in this process, changing no pixel. Return any error.

    Each of `flags` is the name of a file option and its value.
    """
    step = Step(OPS["lowlight"], OPS["lowlight"].params(strength=0))
    naming = OutputNaming("lowlight", (step,), {"result": None}, str(target), format=None)
    (job,) = plan_jobs([str(source)], naming, side_flags={}, recursive=False)
    recipe = Recipe({"": (step,)}, {}, FileOptions(**dict(flags)), PreviewOptions())
    outcome = run_job(job, recipe, Worker(threads=2))
    assert (outcome.status == "failed") == bool(code), outcome.traceback
    assert "unexpected" not in (outcome.error or ""), outcome.traceback
    assert os.path.lexists(target) or code or "%" in str(target)
    return outcome.error


def cut_out(picture, rim):
    """Return a float RGB picture with a slanting part cut off, and the same left opaque. Both are RGBA.

    A thin line of the colour `rim` runs along the cut, so that the transparent part gets filled with that colour. The
    first quarter of the columns is far from it.
    """
    height, width, _ = picture.shape
    y, x = np.mgrid[:height, :width]
    depth = 0.5 * width + 0.2 * y - x
    opaque = np.float32(np.dstack([picture, np.ones((height, width))]))
    opaque[(depth > 0) & (depth <= 1), :3] = rim
    return opaque * np.float32(depth > 0)[..., None], opaque
