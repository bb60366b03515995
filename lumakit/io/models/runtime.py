"""Running ONNX models."""

import io
import logging
import os
import threading
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from functools import cache, lru_cache
from importlib import import_module
from typing import TYPE_CHECKING

import cv2
import numpy as np

from lumakit.errors import FileError, cause_of
from lumakit.frame import Pixels
from lumakit.io.models.registry import ModelSpec

if TYPE_CHECKING:
    from onnxruntime import InferenceSession, SessionOptions

log = logging.getLogger(__name__)

CPU_PROVIDER = "CPUExecutionProvider"
CUDA_PROVIDER = "CUDAExecutionProvider"
# TensorFloat-32 would show as banding, and trying every algorithm for each new size takes longer than a picture does.
CUDA_OPTIONS = {"use_tf32": "0", "cudnn_conv_algo_search": "HEURISTIC"}
# The packages for the CPU and the GPU write the same files, so the one cannot be added beside the other.
GPU_PACKAGE_COMMANDS = (
    'pip uninstall -y onnxruntime onnxruntime-gpu, and then: pip install "onnxruntime-gpu[cuda,cudnn]"'
)
# ONNX Runtime's level for logging fatal errors only. It raises the others too, and those are reported.
LOG_FATAL_ONLY = 4
# Its messages are long and end with the cause, so only this many of their last characters are shown.
LOAD_ERROR_LENGTH = 120
RUN_ERROR_LENGTH = 160
# Networks that a process keeps loaded. One job uses fewer. The limit lets a long-lived worker drop replaced ones.
MAX_LOADED_NETWORKS = 16
# An axis no longer than this is taken for channels, where the output's proportions do not tell.
MAX_PLAIN_CHANNELS = 4


def resize_planes(planes: Pixels, size: tuple[int, ...]) -> Pixels:
    height, width = size
    if planes.shape[1:] == size:
        return planes
    interpolation = cv2.INTER_AREA if height * width < planes[0].size else cv2.INTER_LINEAR
    return np.stack([cv2.resize(plane, (width, height), interpolation=interpolation) for plane in planes])


def _has_channels_last(shape: Sequence[int], height: int, width: int) -> bool:
    """Tell NHWC from NCHW order, by which two axes of an output have the proportions of the picture that was fed."""
    if len(shape) < 3:
        return False
    first, middle, last = shape[-3:]

    def is_in_proportion(rows: int, columns: int) -> bool:
        """Either side may be off by one, from rounding in the network's strides."""
        return min(rows, columns) > 1 and abs(rows * width - columns * height) < height + width

    fits_nchw, fits_nhwc = is_in_proportion(middle, last), is_in_proportion(first, middle)
    if fits_nchw != fits_nhwc:
        return fits_nhwc
    return last <= MAX_PLAIN_CHANNELS < first


def _fixed_side(declared: int | str | None) -> int | None:
    return declared if isinstance(declared, int) and declared > 0 else None


@cache
def _load_cuda_libraries() -> None:
    """pip puts them where the system's loader does not look."""
    import onnxruntime

    with redirect_stdout(io.StringIO()):  # It prints what it does, and standard output may be carrying a picture.
        onnxruntime.preload_dlls()


class OnnxNetwork:
    """A model that loads when it is first used. It takes and gives host arrays of channels × height × width.

    It runs on the GPU numbered `gpu` if ONNX Runtime can use that, and otherwise on the CPU. `gpu_obstacle` then
    has the cause and its remedy.
    """

    def __init__(self, path: str, spec: ModelSpec, threads: int, gpu: int | None = None) -> None:
        self.path = path
        self.spec = spec
        self.threads = threads
        self.gpu = gpu
        self.gpu_obstacle: str | None = None
        self.output = spec.output
        self._loaded_session: InferenceSession | None = None
        self._loading = threading.Lock()

    def __call__(self, *pictures: Pixels, noise: float = 0, native: bool = False) -> Pixels:
        """RGB in 0..1 to the first output, at the network's size. `native` keeps an open size near the picture's own.

        Two pictures go to two inputs, or stacked into one of six channels. A further input gets `noise`.
        """
        inputs = self._session.get_inputs()
        shape = inputs[0].shape
        if len(shape) != 4 or shape[1] == 1 or shape[3] == 3:
            raise FileError(self.path, f"its input is {shape}, but RGB in NCHW order is needed")
        height, width = self._choose_size(shape[2:], pictures[0].shape[1:], native)
        tensors = [self._resize_and_normalise(picture, height, width) for picture in pictures]
        if len(inputs) == 1:
            tensors = [np.concatenate(tensors)]

        feed = {slot.name: tensor[None] for slot, tensor in zip(inputs, tensors, strict=False)}
        for slot in inputs[len(tensors) :]:
            noise_shape = [side if isinstance(side, int) else 1 for side in slot.shape]
            feed[slot.name] = np.full(noise_shape, noise, np.float32)
        return self._run(feed, height, width)

    @property
    def fixed_size(self) -> tuple[int | None, int | None]:
        """The height and width that the graph takes, each None if it is open."""
        shape = self._session.get_inputs()[0].shape
        return (_fixed_side(shape[2]), _fixed_side(shape[3])) if len(shape) == 4 else (None, None)

    def load(self) -> str:
        """Load the model now, and return the name of the execution provider that runs it."""
        return self._session.get_providers()[0]

    def start_loading(self) -> None:
        """Load the model on another thread. If that fails, the error comes when the model is first used."""

        def load_quietly() -> None:
            with suppress(FileError):
                self.load()

        if self._loaded_session is None:
            import_module("onnxruntime")  # Two threads that import at once may see each other's modules half made.
            threading.Thread(target=load_quietly, name="model").start()

    @property
    def _session(self) -> "InferenceSession":
        with self._loading:
            if self._loaded_session is None:
                self._loaded_session = self._create_session()
            return self._loaded_session

    def _create_session(self) -> "InferenceSession":
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = self.threads
        options.log_severity_level = LOG_FATAL_ONLY
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        if self.gpu is not None:
            if session := self._create_gpu_session(options):
                return session
            log.info("the networks run on the CPU, since %s", self.gpu_obstacle, extra={"hint": True})
        try:
            return onnxruntime.InferenceSession(self.path, options, [CPU_PROVIDER])
        except Exception as error:  # ONNX Runtime's errors share no base class.
            cause = cause_of(error)[-LOAD_ERROR_LENGTH:]
            raise FileError(self.path, f"it is not an ONNX model that can be loaded ({cause})") from error

    def _create_gpu_session(self, options: "SessionOptions") -> "InferenceSession | None":
        import onnxruntime

        if CUDA_PROVIDER not in onnxruntime.get_available_providers():
            self.gpu_obstacle = f"this ONNX Runtime is built without CUDA; run: {GPU_PACKAGE_COMMANDS}"
            return None
        _load_cuda_libraries()
        cuda = (CUDA_PROVIDER, {"device_id": str(self.gpu), **CUDA_OPTIONS})
        try:
            session = onnxruntime.InferenceSession(self.path, options, [cuda, CPU_PROVIDER], enable_fallback=False)
        except Exception as error:  # If the fault is the model's, it shows again on the CPU.
            self.gpu_obstacle = f"ONNX Runtime fails on the GPU ({cause_of(error)[-LOAD_ERROR_LENGTH:]})"
            return None
        if CUDA_PROVIDER not in session.get_providers():
            self.gpu_obstacle = f"ONNX Runtime cannot load CUDA's libraries; run: {GPU_PACKAGE_COMMANDS}"
            return None
        return session

    def _choose_size(self, declared: Sequence[int | str | None], size: tuple[int, ...], native: bool) -> list[int]:
        """The height and width to feed. The graph declares each as a number, or leaves it open."""
        height, width = size
        scale = 1 if native else self.spec.size / (height * width) ** 0.5
        multiple = self.spec.multiple
        sides = []
        for declared_side, side in zip(declared, size, strict=True):
            sides.append(_fixed_side(declared_side) or max(1, round(side * scale / multiple)) * multiple)
        return sides

    def _resize_and_normalise(self, picture: Pixels, height: int, width: int) -> Pixels:
        resized = np.ascontiguousarray(resize_planes(picture, (height, width)))
        mean = np.array(self.spec.mean, np.float32)[:, None, None]
        deviation = np.array(self.spec.deviation, np.float32)[:, None, None]
        return (resized - mean) / deviation

    def _run(self, feed: dict[str, Pixels], height: int, width: int) -> Pixels:
        try:
            first_output = self._session.get_outputs()[0].name
            (result,) = self._session.run([first_output], feed)
            if _has_channels_last(result.shape, height, width):
                result = np.moveaxis(result, -1, -3)
            planes = np.ascontiguousarray(result, np.float32).reshape(-1, *result.shape[-2:])
            return np.nan_to_num(planes)
        except Exception as error:
            cause = cause_of(error)[-RUN_ERROR_LENGTH:]
            if self.load() == CUDA_PROVIDER:
                log.warning("%s: the model failed on the GPU, so it runs on the CPU (%s)", self.path, cause)
                self.gpu = None
                self._loaded_session = None
                return self._run(feed, height, width)
            raise FileError(self.path, f"the model failed ({cause}); see docs/models.md") from error


@lru_cache(MAX_LOADED_NETWORKS)
def _load_version(path: str, spec: ModelSpec, threads: int, gpu: int | None, _version: tuple[int, ...]) -> OnnxNetwork:
    return OnnxNetwork(path, spec, threads, gpu)


def load_network(path: str, spec: ModelSpec, threads: int, gpu: int | None = None) -> OnnxNetwork:
    """Return a model's network. A process loads it once, and again whenever its file has been replaced."""
    try:
        with open(path, "rb") as file:  # NFS gives a fresh status only for a file that is opened.
            status = os.fstat(file.fileno())
    except OSError as error:
        raise FileError(path, cause_of(error)) from error
    version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _load_version(path, spec, threads, gpu, version)
