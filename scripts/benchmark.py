"""Measure speed and memory, as Markdown tables. Run it on an idle machine.

targets  each op warm, at the size that its target names
peers    each op warm, beside the nearest method in OpenCV or FFmpeg
gpu      the tensor operations and transfers that a frame would take on a GPU; this needs torch
scaling  each command's time and peak memory on photos of several sizes
video    whole commands on video, beside ffmpeg
batch    whole runs over folders
brackets three 12 MP JPEGs to a finished picture, beside OpenCV's merge of them
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lumakit.batch import resources
from lumakit.ops.catalog import OPS


def _print_markdown(rows: Iterator[Sequence[str]]) -> None:
    for index, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if index == 0:
            print("|" + "---|" * len(row))
    print()


def _measure_gpu_work(names: Sequence[str]) -> Iterator[Sequence[str]]:
    from benchmarks import gpu  # Only this table needs torch.

    return gpu.measure_gpu_work(names)


def main() -> None:
    resources.prepare_process()
    from benchmarks import processes, warm

    tables: dict[str, Callable[[Path], Iterator[Sequence[str]]]] = {
        "targets": lambda _: warm.measure_targets(),
        "peers": lambda _: warm.measure_peers(options.ops),
        "gpu": lambda _: _measure_gpu_work(options.ops),
        "scaling": lambda work: processes.measure_scaling(work, options.ops, options.megapixels),
        "video": processes.measure_videos,
        "batch": processes.measure_batches,
        "brackets": processes.measure_brackets,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=[name for name in tables if name != "gpu"])
    parser.add_argument("--ops", nargs="+", default=list(OPS), choices=list(OPS))
    parser.add_argument("--megapixels", nargs="+", type=float, default=[1, 12])
    options = parser.parse_args()
    if unknown := set(options.tables) - tables.keys():
        parser.error(f"there is no table {min(unknown)}")
    for name in options.tables:
        with tempfile.TemporaryDirectory() as work:
            _print_markdown(tables[name](Path(work)))


if __name__ == "__main__":
    main()
