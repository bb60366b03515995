"""`lumakit doctor`: describing the installation, compiling ahead of time, and comparing the back ends."""

import importlib.util
import time

import av
import numpy as np

from lumakit import __version__
from lumakit.api import FUNCTIONS
from lumakit.api.op_functions import Result
from lumakit.batch import resources
from lumakit.batch.process.chain import frame_to_scene
from lumakit.batch.process.rendering import render_layer
from lumakit.cli.messages import print_table
from lumakit.cli.sample_scene import SampleScene, every_call, usual_call
from lumakit.frame import BT2020, Frame, Pixels
from lumakit.io import formats, yuv
from lumakit.io.colour_codes import LIMITED_RANGE, MATRIX_709
from lumakit.io.models import registry
from lumakit.io.models.runtime import load_network
from lumakit.io.video.codecs import ENCODERS
from lumakit.jit import code_cache
from lumakit.ops.catalog import OPS
from lumakit.ops.kernels import device as devices
from lumakit.ops.kernels.types import Device
from lumakit.roles import ModelRole

# Each extra, and a module whose presence shows that it is installed.
EXTRAS = {"cuda": "torch", "formats": "rawpy", "cluster": "distributed"}
# Height and width of the scene for compiling. A kernel serves every size, so a small one is quickest.
WARM_SIZE = (96, 128)
# Height and width of the scene for the self-test: 720p, so that the times say something about real work.
SELF_TEST_SIZE = (720, 1280)
# Share of values on which the back ends must agree within one code. Rounding may tip a threshold in the others.
MIN_AGREEING_SHARE = 0.99


def _describe_device(flag: str, device: Device) -> str:
    """Name the device that `--device` gave, and for auto say why that is not a GPU."""
    name = devices.name_of(device)
    if flag != "auto" or device is not None:
        return name
    obstacle = devices.find_obstacle("cuda:0") if resources.count_gpus() else "no NVIDIA GPU was found"
    return f"{name} ({obstacle})"


def _describe_provider(device: Device) -> str:
    """Load the shipped network, and name the execution provider of ONNX Runtime that took it."""
    network = load_network(str(registry.SCENE_MODEL), registry.SCENE_SPEC, threads=1, gpu=devices.gpu_number(device))
    provider = network.load()
    return f"{provider} ({network.gpu_obstacle})" if network.gpu_obstacle else provider


def print_installation(device_flag: str) -> None:
    device = devices.choose(device_flag, resources.count_gpus())
    # h265 is only another name for hevc.
    codecs = [name for name, encoder in ENCODERS.items() if encoder in av.codecs_available and name != "h265"]
    extras = [name for name, module in EXTRAS.items() if importlib.util.find_spec(module)]
    rows = [
        ("version", __version__),
        ("device", _describe_device(device_flag, device)),
        ("models run by", _describe_provider(device)),
        ("threads", str(resources.count_cores())),
        ("memory", f"{resources.free_memory() / 1e9:.1f} GB free"),
        (
            "kernel cache",
            str(code_cache.cache_folder() or "no folder is writable, so each run compiles; set LUMAKIT_CACHE"),
        ),
        ("codecs", f"{', '.join(codecs)} (FFmpeg {av.ffmpeg_version_info})"),
        ("extras", ", ".join(extras) or "none"),
        ("sky model", registry.default_model(ModelRole.SKY) or str(registry.SCENE_MODEL)),
        ("depth model", registry.default_model(ModelRole.DEPTH) or str(registry.SCENE_MODEL)),
    ]
    print_table((), rows)


def compile_file_loops() -> None:
    """Compile what reads JPEG pictures, and what reads and writes ordinary video."""
    black = np.zeros((*WARM_SIZE, 3), np.uint8)
    for pixels, format_name in ((black, "yuv420p"), (black.astype(np.uint16), "yuv420p10le")):
        frame = yuv.rgb_to_frame(pixels, av.VideoFormat(format_name), MATRIX_709, LIMITED_RANGE, yuv.LEFT)
        yuv.frame_to_rgb(frame, yuv.LEFT)


def compile_all_kernels() -> None:
    compile_file_loops()
    sample = SampleScene.draw(*WARM_SIZE)
    for name, _, image, arguments in every_call(sample):
        FUNCTIONS[name](image, device="cpu", **arguments)
    # Some conversions are needed only by files: HDR curves, other primaries, and alpha over white.
    rgba = sample.hints().astype(np.uint16)
    for frame in (Frame(rgba, "pq", BT2020), Frame(rgba, "hlg", BT2020)):
        scene = frame_to_scene(frame, device=None)
        scene = scene.with_image(scene.linear(), "linear")
        for extension in ("jpg", "png"):
            render_layer(scene, "result", formats.OUTPUTS[extension])


def _list_arrays(result: Result) -> list[Pixels]:
    return [result[name] for name in sorted(result)] if isinstance(result, dict) else [result]


def difference_in_codes(expected: Result, actual: Result) -> Pixels:
    """Return how far apart each value of two results is, in 8-bit codes, as one flat array.

    For floats, white is the expected result's peak, or 1 if that is larger.
    """
    differences = []
    for first, second in zip(_list_arrays(expected), _list_arrays(actual), strict=True):
        white = np.iinfo(first.dtype).max if first.dtype.kind == "u" else max(float(np.abs(first).max()), 1)
        differences.append(np.abs(first.astype(np.float32) - second).ravel() * (255 / white))
    return np.concatenate(differences)


def _time_op(name: str, sample: SampleScene, device: str) -> tuple[Result, float]:
    """Return an op's result, and the milliseconds of a second call, when nothing is left to compile or load."""
    image, arguments = usual_call(name, sample)
    FUNCTIONS[name](image, device=device, **arguments)
    start = time.perf_counter()
    result = FUNCTIONS[name](image, device=device, **arguments)
    return result, 1000 * (time.perf_counter() - start)


def run_self_test(device: str) -> bool:
    """Run each op on the CPU and through torch, print the times and the agreement, and return whether all agree."""
    if device in ("auto", "cpu"):
        device = "cuda" if resources.count_gpus() else "torch-cpu"
    sample = SampleScene.draw(*SELF_TEST_SIZE)
    rows = []
    all_agree = True
    for name in OPS:
        cpu_result, cpu_time = _time_op(name, sample, "cpu")
        torch_result, torch_time = _time_op(name, sample, device)
        share = float((difference_in_codes(cpu_result, torch_result) <= 1).mean())
        agrees = share >= MIN_AGREEING_SHARE
        rows.append((name, f"{cpu_time:.0f}", f"{torch_time:.0f}", f"{share:.2%}", "ok" if agrees else "DIFFERS"))
        all_agree &= agrees
    print_table(("COMMAND", "CPU MS", f"{device.upper()} MS", "WITHIN 1 CODE", ""), rows)
    return all_agree
