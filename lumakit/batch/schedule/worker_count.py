"""Choosing how many jobs run at once, from cores, memory and GPUs."""

import logging
import multiprocessing
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from lumakit import system
from lumakit.batch import resources
from lumakit.batch.jobs import Job, Recipe
from lumakit.io import formats

log = logging.getLogger(__name__)

# Bytes allowed for a worker's interpreter and libraries, before it reads a picture.
PROCESS_BYTES = 300e6
# Share of the free memory that the workers may plan to use. The rest is a margin, since the sizes are estimates.
MEMORY_SHARE = 0.8
# Workers for each GPU. With two, one can compute while the other reads or writes.
WORKERS_PER_GPU = 2
# How many of the largest files have their headers read. Opening all of them would delay a run over thousands.
FILES_TO_INSPECT = 8
# Pixels assumed for a video, whose header only a heavy library can read: 4K, with three frames in memory.
VIDEO_PIXELS = 3840 * 2160 * 3
# Pixels assumed at least for a picture whose header Pillow cannot read: those of a common camera.
UNKNOWN_PICTURE_PIXELS = 24e6
# Bytes for each pixel assumed in such a file if it is larger: those of an uncompressed raw file.
UNKNOWN_BYTES_PER_PIXEL = 2
# Bytes for each pixel of each picture of a bracket, which are all in memory at once: RGB of 16 bits.
BRACKET_BYTES_PER_PIXEL = 6
# Bytes from the start of a file by which Pillow tells its format.
SIGNATURE_BYTES = 16


def _estimate_pixels(path: str) -> float:
    """Read a picture's size from its header, or else make a generous guess."""
    from PIL import Image

    if formats.extension_of(path) in formats.VIDEOS:
        return VIDEO_PIXELS
    # Image.open would refuse a very large picture, and load every plug-in for a file that it does not know.
    with suppress(Exception), open(path, "rb") as file:
        Image.preinit()
        signature = file.read(SIGNATURE_BYTES)
        for open_image, accepts in Image.OPEN.values():
            if accepts and accepts(signature):
                file.seek(0)
                image = open_image(file, path)
                return image.width * image.height
    return max(UNKNOWN_PICTURE_PIXELS, os.path.getsize(path) / UNKNOWN_BYTES_PER_PIXEL)


def count_fitting_workers(jobs: Sequence[Job], recipe: Recipe, threads: int) -> int:
    """Allow one worker for each thread, unless the largest inputs would not fit in memory side by side."""
    files = [job.source.files[0] for job in jobs if os.path.isfile(job.source.files[0])]
    largest_files = sorted(files, key=os.path.getsize)[-FILES_TO_INSPECT:]
    pixels = max(map(_estimate_pixels, largest_files), default=0)
    bytes_per_pixel = max(step.op.footprint for step in recipe.steps) * len(recipe.variants)
    bytes_per_pixel += BRACKET_BYTES_PER_PIXEL * max(len(job.source.bracket) for job in jobs)
    fit_in_memory = int(MEMORY_SHARE * resources.free_memory() / (PROCESS_BYTES + pixels * bytes_per_pixel))
    return max(1, min(threads, len(jobs), fit_in_memory))


def _send_obstacle(connection: Connection) -> None:
    from lumakit.ops.kernels import device

    connection.send(device.find_obstacle("cuda:0"))


def _find_gpu_obstacle() -> str | None:
    """Try the first GPU in a process of its own, since workers cannot be forked from one that has started CUDA."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    trial = system.WorkerProcess(target=_send_obstacle, args=(sender,))
    trial.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return "starting CUDA crashes"
    finally:
        receiver.close()
        trial.join()


def fit_to_gpus(workers: int, recipe: Recipe) -> tuple[int, Recipe]:
    """Keep no more workers than the GPUs can serve. If those do not work, keep all, with a recipe for the CPU."""
    if recipe.device.startswith("cuda:"):
        return min(workers, WORKERS_PER_GPU), recipe
    limit = WORKERS_PER_GPU * resources.count_gpus()
    if recipe.device not in ("auto", "cuda") or not 0 < limit < workers:
        return workers, recipe
    if recipe.device == "auto" and (obstacle := _find_gpu_obstacle()):
        log.info("there is a GPU, but %s", obstacle, extra={"hint": True})
        return workers, replace(recipe, device="cpu")
    return limit, recipe
