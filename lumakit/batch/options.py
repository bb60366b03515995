"""The flags that every command shares, declared like an op's parameters.

Each class is one panel of the help, and its docstring is that panel's title.
"""

import re
from fractions import Fraction
from pathlib import PurePath
from typing import Literal, TypeAlias

from pydantic import field_validator

from lumakit.frame import Encoding
from lumakit.io.settings import MAX_RATE_DENOMINATOR, ReadSettings, WriteSettings
from lumakit.ops.declare import Params, param

BracketLength: TypeAlias = int | Literal["auto"]


class FileOptions(Params):
    """Files"""

    output: str | None = param(
        None,
        "Where to write: a file, a folder, a sequence such as frames/%05d.png, - for standard output, or a template "
        "with {dir}, {stem}, {ext} and {layer}.",
    )
    recursive: bool = param(False, "Search subfolders too, and give the output the same subfolders.")
    exclude: tuple[str, ...] = param(
        (), "Skip the files and subfolders that match a pattern, such as '*.gif'. You can repeat this flag."
    )
    files_from: str | None = param(
        None,
        "Read the names of the inputs from this file, or from standard input with -. Each name ends in a line break "
        "or a NUL.",
    )
    list_encoding: str | None = param(
        None, "The text encoding of that list, such as cp1251, if Lumakit cannot work it out."
    )
    format: str | None = param(None, "The format to write, such as png or mp4, if the output's name does not give one.")
    quality: int | None = param(
        None, "The quality of JPEG, video and other lossy outputs. The default is 95, which is CRF 18 in H.264.", 1, 100
    )
    codec: str | None = param(
        None, "The video codec: h264, hevc, vp9, av1, prores, ffv1, raw, or the name of an FFmpeg encoder."
    )
    encoder_option: tuple[str, ...] = param(
        (), "Pass an option to the video encoder, such as crf=23. You can repeat this flag."
    )
    strip: bool = param(False, "Drop metadata. Colours are converted to sRGB, so that they look the same.")
    keep_times: bool = param(False, "Give each output its input's modification time.")
    input_encoding: Encoding | None = param(None, "Read the input's values in this encoding, whatever its file says.")
    input_fps: float = param(30.0, "The frame rate of an input that is a sequence of pictures.", 0.001, 1000)
    no_deinterlace: bool = param(False, "Do not deinterlace video, even if it is marked as interlaced.")
    salvage: bool = param(
        False, "Keep what can be read of a damaged video or sequence, instead of stopping with an error."
    )
    max_megapixels: float = param(250.0, "Refuse pictures with more megapixels than this.", 0.001)
    max_preset_mb: float = param(1.0, "Refuse presets and pipelines with more megabytes than this.", 0.001)
    max_list_mb: float = param(64.0, "Refuse lists of names with more megabytes than this.", 0.001)

    @field_validator("exclude")
    @classmethod
    def _check_patterns(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        if not all(PurePath(pattern).parts for pattern in patterns):
            raise ValueError("write a name or a pattern, such as '*.gif'")
        return patterns

    @field_validator("list_encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError("there is no such encoding; write one such as cp1252, cp850 or utf-16-le") from None
        return name

    @field_validator("encoder_option")
    @classmethod
    def _check_encoder_options(cls, options: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.match(r"[^=]+=", option) for option in options):
            raise ValueError("write KEY=VALUE, such as crf=23")
        return options

    def read_settings(self, threads: int) -> ReadSettings:
        rate = Fraction(self.input_fps).limit_denominator(MAX_RATE_DENOMINATOR)
        return ReadSettings(
            self.input_encoding, self.max_megapixels, rate, threads, not self.no_deinterlace, self.salvage
        )

    def write_settings(self, threads: int) -> WriteSettings:
        partitions = (option.partition("=") for option in self.encoder_option)
        pairs = tuple((key, value) for key, _, value in partitions)
        return WriteSettings(self.quality, self.codec, pairs, self.strip, threads)


class HdrOptions(Params):
    """HDR"""

    # Only tonemap and run have these flags.
    brackets: BracketLength = param(
        1, "Merge each bracket of this many exposures into one photo. auto finds the brackets from EXIF."
    )
    gain_map: bool = param(False, "Write an Ultra HDR JPEG, whose highlights shine on an HDR screen.")

    @field_validator("brackets", mode="before")
    @classmethod
    def _check_brackets(cls, length: object) -> object:
        if not re.fullmatch(r"auto|[1-9][0-9]{0,3}", str(length)):
            raise ValueError("write the number of exposures in each bracket, such as 3, or auto")
        return length


class PreviewOptions(Params):
    """Previews"""

    compare: bool = param(False, "Write the input and the result side by side.")
    sweep: str | None = param(
        None, "Try several values of one parameter, such as strength=0.3,0.6,1, and write a labelled contact sheet."
    )
    max_size: int | None = param(None, "Reduce the long side to this many pixels first, for a quick preview.", 1)
    dry_run: bool = param(False, "List what would be read and written, and write nothing.")
    print_config: bool = param(False, "Print the settings that would be used, in the form of a preset.")


class RunOptions(Params):
    """Running"""

    update: bool = param(False, "Skip files whose inputs and settings have not changed since the last run.")
    no_clobber: bool = param(False, "Skip files whose outputs already exist.")
    min_age: float = param(
        0.0, "Leave files that changed less than this many seconds ago for the next run. They may still be arriving.", 0
    )
    fail_fast: bool = param(False, "Start no more files after one has failed.")
    report: str | None = param(
        None, "Write one line of JSON for each input to this file, or to standard output with -."
    )
    depfile: str | None = param(None, "Write rules for make that list the files on which each output depends.")
    jobs: int | None = param(
        None, "How many files to work on at once. The default is as many as the cores and memory allow.", 1
    )
    threads: int | None = param(None, "How many threads to use in all. The default is one for each core.", 1)
    device: str = param("auto", "Where to compute: auto, cpu, cuda, cuda:N or torch-cpu.")
    cluster: str | None = param(None, "Send the work to the Dask scheduler at this address.")
    verbose: bool = param(False, "Show what was chosen automatically, every warning, and the traceback of each error.")
    quiet: bool = param(False, "Show only errors.")

    @field_validator("device")
    @classmethod
    def _check_device(cls, name: str) -> str:
        if not re.fullmatch(r"auto|cpu|cuda(:\d+)?|torch-cpu", name):
            raise ValueError("choose from auto, cpu, cuda, cuda:N, torch-cpu")
        return name
