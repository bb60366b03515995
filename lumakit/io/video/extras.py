"""What a video says about its picture beside the colour tags: choosing what an output keeps, and naming the rest."""

import logging
from dataclasses import replace

from av.stream import Disposition

from lumakit.frame import Frame
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.metadata.orientation import UPRIGHT
from lumakit.io.video import side_data
from lumakit.io.video.reader import VideoReader
from lumakit.io.video.side_data import Extras

log = logging.getLogger(__name__)

# A smaller copy has the same proportions within this share, since its sides are rounded to whole pixels.
PROPORTION_TOLERANCE = 0.02


def choose_extras(source: VideoReader, first: Frame) -> Extras:
    """Those of the source's extras that still hold for the frames that are written."""
    extras = replace(side_data.read_extras(source.picture.side_data), pixel_shape=source.pixel_shape)
    if first.encoding not in HDR_ENCODINGS:
        extras = replace(extras, display=None, content=None)
    return extras if _keeps_geometry(source, first) else replace(extras, projection=None, stereo_layout=None)


def _keeps_geometry(source: VideoReader, first: Frame) -> bool:
    """False for a picture that was turned, or laid out in a contact sheet."""
    source_height, source_width = source.picture.size
    height, width = first.size
    stretch = (width / height) / (source_width / source_height)
    return source.picture.orientation == UPRIGHT and abs(stretch - 1) <= PROPORTION_TOLERANCE


def warn_of_unkept_parts(source: VideoReader, first: Frame, extras: Extras, strip: bool) -> None:
    """Name what no container would keep. With `strip`, metadata is dropped on purpose."""
    stored = source.picture.side_data
    is_spherical = side_data.read_projection_code(stored) != side_data.RECTILINEAR_CODE
    is_lost = {
        "360° projection": is_spherical and not extras.projection,
        "stereo layout": side_data.is_stereo(stored) and not extras.stereo_layout,
        "second view": bool(source.stream.disposition & Disposition.multilayer),
        "crop": source.is_cropped,
        "tilt": source.picture.is_tilted,
    }
    titles = [title for title, lost in is_lost.items() if lost]
    titles += side_data.list_unkept(stored, first.encoding in HDR_ENCODINGS)
    titles += [] if strip else source.unread_parts
    if titles:
        log.warning("%s: the output does not keep its %s", source.name, ", ".join(titles))
