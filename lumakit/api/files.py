"""`lumakit.read` and `lumakit.write`."""

import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lumakit.api.arrays import ARRAY_FORMAT, array_to_frame
from lumakit.batch.plan.outputs import require_writable
from lumakit.batch.process.chain import frame_to_scene
from lumakit.batch.process.rendering import render_layer
from lumakit.errors import FileError, UsageError
from lumakit.frame import BT709, Frame, Pixels
from lumakit.io import formats, sinks
from lumakit.io.av_frames import squeeze_grey
from lumakit.io.clips import open_clip
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.image.losses import warn_of_array_losses
from lumakit.io.settings import ReadSettings, WriteSettings
from lumakit.io.staging import Staging


def _convert_for(output_format: formats.Format, frame: Frame) -> Frame:
    return render_layer(frame_to_scene(frame, device=None, will_edit=False), "result", output_format)


def read(path: str | os.PathLike[str]) -> Pixels:
    """Read a picture, upright and in its own type. Float files are linear; others are converted to sRGB."""
    with open_clip(os.fspath(path), (), ReadSettings()) as clip:
        if clip.kind == "video":
            raise FileError(path, "it is a video, but lumakit.read takes only pictures")
        frame = next(clip.frames)
    warn_of_array_losses(frame.metadata, clip.name)
    if frame.metadata.icc or frame.primaries != BT709 or frame.encoding in HDR_ENCODINGS:
        frame = _convert_for(ARRAY_FORMAT, frame)
    return np.array(squeeze_grey(frame.pixels))


def write(
    path: str | os.PathLike[str], image: ArrayLike, *, linear: bool | None = None, quality: int | None = None
) -> None:
    """Write a picture atomically, in the format of the extension.

    Floats count as linear for a float file, as `read` gives them, and everything else as sRGB, unless `linear` says.
    """
    name = os.fspath(path)
    output_format = formats.OUTPUTS[require_writable(formats.extension_of(name), name)]
    if output_format.motion == "always" or output_format.name == "html":
        raise UsageError(f"{name}: lumakit.write writes only pictures; use an extension such as .png")
    frame = array_to_frame(image, linear=False)
    if linear is None:
        linear = frame.is_float and output_format.floats != "never"
    if linear:
        frame = replace(frame, encoding="linear")
    elif output_format.floats == "optional":
        # A float file would be taken for linear light when it is read again.
        output_format = replace(output_format, floats="never")
    with Staging() as staging:
        write_frame = sinks.single_picture_sink(name, output_format, WriteSettings(quality), staging.open)
        write_frame(_convert_for(output_format, frame))
        staging.commit()
