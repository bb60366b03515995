"""What `-o` means for each source and layer."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from lumakit.batch.jobs import STANDARD_STREAM, Source, Target
from lumakit.batch.plan import templates
from lumakit.errors import UsageError, suggestion
from lumakit.io import formats, numbering, streams
from lumakit.ops.declare import LayerSpec, Step

# Containers that are meant for pipes. A result is written in one only when the user asks for it.
PIPE_CONTAINERS = ("nut", "y4m")


def require_writable(extension: str, name: str) -> str:
    """Return the extension if files of it can be written. `name` is what the error calls the output."""
    if not extension:
        raise UsageError(f"{name}: it has no extension; end a folder's name with /, or give --format")
    if extension not in formats.OUTPUTS:
        raise UsageError(f"{name}: cannot write .{extension} files; {suggestion(extension, formats.OUTPUTS)}")
    return extension


def _require_jpeg_result(targets: Collection[Target]) -> None:
    if not any(target.layer == "result" and formats.is_jpeg(target.extension) for target in targets):
        raise UsageError("--gain-map: only a JPEG of the finished picture can hold a gain map; write a .jpg file")


def _insert_before_extension(name: str, text: str) -> str:
    stem, extension = os.path.splitext(name)
    return stem + text + extension


@dataclass
class OutputNaming:
    """Names the outputs of a run. `output` and `format` are the flags -o and --format.

    `layers` are those to be written, with None for the finished picture. With `gain_map`, that is a JPEG.
    """

    command: str
    steps: tuple[Step, ...]
    layers: Mapping[str, LayerSpec | None]
    output: str | None
    format: str | None
    gain_map: bool = False

    def __post_init__(self) -> None:
        if self.format:
            self.format = require_writable(self.format.lower().lstrip("."), "--format")
        if self.output == "":
            raise UsageError("-o is empty; give a file or a folder")
        if self.output and streams.is_standard_output(self.output):
            # A link to /dev/stdout may have an extension, which then counts as any output's does.
            extension = formats.extension_of(self.output) or self.format
            if not extension:
                raise UsageError(f"-o {self.output} needs --format, such as --format png")
            self.format = require_writable(extension, self.output)
            self.output = STANDARD_STREAM
        if self.output is None or self.is_folder:
            return
        if len(self.layers) > 1 and not templates.is_template(self.output):
            remedy = "give a folder or a template with {layer}, or choose one layer with --emit"
            raise UsageError(f"{self.output}: {', '.join(self.layers)} cannot go into one file; {remedy}")
        templates.check_fields(self.output)

    @cached_property
    def is_folder(self) -> bool:
        if self.output is None or self.output == STANDARD_STREAM:
            return False
        return self.output.endswith(("/", os.sep)) or os.path.isdir(self.output)

    def output_folder(self, input_folder: str) -> str | None:
        """Return the real path of the folder in which a search of `input_folder` would meet this run's own outputs."""
        if self.output is None or self.output == STANDARD_STREAM:
            return None
        if self.is_folder and "{dir}" not in self.output:
            return os.path.realpath(self.output)
        template = self.output if self.is_folder else self.output.replace("{dir}", input_folder)
        before_first_field = template.split("{")[0]
        return os.path.realpath(os.path.dirname(before_first_field))

    def name_targets(self, source: Source, with_extension: Collection[str] = ()) -> tuple[Target, ...]:
        """Name a target for each layer. For the layers in `with_extension`, {stem} keeps the source's extension."""
        targets = tuple(
            self._name_target(source, name, layer, name in with_extension) for name, layer in self.layers.items()
        )
        if self.gain_map and not formats.is_video(source.path):
            _require_jpeg_result(targets)
        return targets

    def _choose_extension(self, source: Source, layer: LayerSpec | None) -> str:
        """Choose what {ext} stands for: the input's own extension, as it is spelled, unless that does not suit."""
        if self.format:
            return self.format
        as_spelled = os.path.splitext(source.files[0])[1][1:]
        extension = as_spelled.lower()
        is_writable = extension in formats.OUTPUTS
        if extension in formats.VIDEOS:
            return as_spelled if is_writable and extension not in PIPE_CONTAINERS else "mp4"
        if layer is not None:
            return layer.extension
        if any(step.animates for step in self.steps):
            return "mp4"
        is_tone_mapped = extension in formats.FLOAT and any(step.op.takes_linear for step in self.steps)
        needs_jpeg = self.gain_map and not formats.is_jpeg(extension)
        if needs_jpeg or is_tone_mapped or extension in formats.RAW | formats.HEIF:
            return "jpg"
        would_lose_colour = extension == "pgm" and any(step.op.adds_colour for step in self.steps)
        return as_spelled if is_writable and not would_lose_colour else "png"

    def _build_template(self, source: Source) -> str:
        """Turn any form of -o into a template for the whole path."""
        layer_field = ".{layer}" if len(self.layers) > 1 else ""
        if self.output is None:
            return "{dir}/{stem}." + self.command + layer_field + ".{ext}"
        subfolder = templates.escape(source.subfolder)
        if self.is_folder:
            folder = self.output if templates.is_template(self.output) else templates.escape(self.output)
            mirrors_tree = "{dir}" not in self.output
            name = "{stem}" + layer_field + ".{ext}"
        else:
            folder, name = os.path.split(self.output)
            fields = templates.find_fields(self.output)
            mirrors_tree = "stem" in fields and "dir" not in fields
            if "layer" not in fields:
                name = _insert_before_extension(name, layer_field)
        return os.path.join(folder, subfolder if mirrors_tree else "", name)

    def _name_target(self, source: Source, layer_name: str, layer: LayerSpec | None, keep_extension: bool) -> Target:
        if self.output == STANDARD_STREAM:
            return Target(layer_name, STANDARD_STREAM, str(self.format))
        template = self._build_template(source)
        default_extension = self._choose_extension(source, layer)
        is_numbered = numbering.is_pattern(template)
        if layer is not None and layer.stacked and not is_numbered:
            template = _insert_before_extension(template, ".%d")
            is_numbered = True

        def name_output(input_path: str) -> str:
            path = templates.expand(template, input_path, default_extension, layer_name, keep_extension)
            path = path.replace("/", os.sep)
            return path.removeprefix(os.curdir + os.sep) if template.startswith("{dir}") else path

        if source.members:
            # A sequence as a whole is named after its folder. The made-up extension keeps any dot in that name.
            path = name_output(os.path.abspath(os.path.dirname(source.members[0])) + ".clip")
        else:
            path = name_output(source.path)
        extension = require_writable(formats.extension_of(path) or self.format or "", path)
        if streams.is_standard_output(path):
            return Target(layer_name, STANDARD_STREAM, extension)
        if is_numbered:
            numbers = source.numbers or range(len(source.members))
            members = tuple(numbering.frame_path(path, number) for number in numbers)
            return Target(layer_name, path, extension, members, numbered=True)
        is_video = formats.OUTPUTS[extension].motion == "always"
        if source.members and "stem" in templates.find_fields(template) and not is_video:
            members = tuple(map(name_output, source.members))
            return Target(layer_name, members[0], extension, members)
        return Target(layer_name, path, extension)
