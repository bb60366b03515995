"""`lumakit measure`."""

import json
import math
from typing import Annotated, NamedTuple

import typer

from lumakit.batch import resources
from lumakit.batch.plan.inputs import SideMatcher, SourceSearch, expand_patterns
from lumakit.cli.messages import Console, print_table
from lumakit.errors import EXIT_FAILURE, LumakitError, UsageError, suggestion
from lumakit.roles import SideInput

MATTE_MEASURES = ("iou", "mcr", "rmse", "mae", "bl", "jsd")
BLIND_MEASURES = ("niqe", "colourfulness", "noise")
MEASURE_NAMES = ("psnr", "ssim", "dssim", "tmqi", "warp", *BLIND_MEASURES, "matte", *MATTE_MEASURES)

Figures = dict[str, float]


class Row(NamedTuple):
    path: str
    figures: Figures


def _parse_measure_names(text: str) -> list[str]:
    """Split a list with commas, in which "matte" stands for all the measures of a matte."""
    names: list[str] = []
    for name in map(str.strip, text.lower().replace("colorful", "colourful").split(",")):
        if name not in MEASURE_NAMES:
            raise UsageError(f"{name}: no such measure; {suggestion(name, MEASURE_NAMES)}")
        names += MATTE_MEASURES if name == "matte" else [name]
    return list(dict.fromkeys(names))


def _average(rows: list[Row]) -> Figures:
    names = rows[0].figures if rows else ()
    return {name: sum(row.figures[name] for row in rows) / len(rows) for name in names}


def _replace_infinity(figures: Figures) -> dict[str, float | None]:
    """JSON has no infinity, which is the PSNR of equal pictures, so that becomes null."""
    return {name: value if math.isfinite(value) else None for name, value in figures.items()}


def _print_as_json(rows: list[Row]) -> None:
    results = [{"file": path, **_replace_infinity(figures)} for path, figures in dict(rows).items()]
    print(json.dumps({"results": results, "mean": _replace_infinity(_average(rows))}))


def _print_as_table(names: list[str], rows: list[Row]) -> None:
    if len(rows) > 1:
        rows = [*rows, Row("mean", _average(rows))]
    cells = [[row.path, *(f"{row.figures[name]:.5g}" for name in names)] for row in rows]
    print_table(["FILE", *map(str.upper, names)], cells)


def measure(
    metric: Annotated[
        str,
        typer.Argument(
            metavar="METRIC", help=f"One or more of these, separated by commas: {', '.join(MEASURE_NAMES)}."
        ),
    ],
    results: Annotated[
        list[str], typer.Argument(metavar="RESULT...", help="The files, folders or sequences to score.")
    ],
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="What to compare with: a file, a folder of files with the same names, or a template."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    recursive: Annotated[bool, typer.Option("--recursive", "-r", help="Search subfolders too.")] = False,
) -> None:
    """Score pictures and video, by themselves or against a reference.

    Most measures compare with the true picture or matte. For tmqi, the reference is the HDR original. For warp, it is
    the unprocessed video, and may be left out. niqe, colourfulness and noise take no reference.
    """
    names = _parse_measure_names(metric)
    if reference is None and not set(names) <= {"warp", *BLIND_MEASURES}:
        raise UsageError(f"{metric} needs --reference")
    if reference is not None and set(names) <= set(BLIND_MEASURES):
        raise UsageError(f"--reference: {metric} takes none; leave the flag out")
    resources.prepare_process()
    from lumakit.batch.process.measuring import measure_source

    console = Console()
    matcher = SideMatcher(SideInput.REFERENCE, reference) if reference else None
    search = SourceSearch(command=None, recursive=recursive, folders_are_clips="warp" in names)
    rows = []
    any_failed = False
    for source, _ in search.find_sources(expand_patterns(results)):
        try:
            figures = measure_source(names, source, matcher.match(source) if matcher else None)
            rows.append(Row(source.path, figures))
        except LumakitError as error:
            console.error(str(error))
            any_failed = True
    console.sum_up_warnings()
    if as_json:
        _print_as_json(rows)
    elif rows:
        _print_as_table(names, rows)
    if any_failed:
        raise typer.Exit(EXIT_FAILURE)
