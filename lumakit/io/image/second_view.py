"""Finding the other view in a stereo camera's MPO or a spatial HEIC."""

from contextlib import suppress

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss
from lumakit.io.image import heif, jpeg, jpeg_segments, jpeg_trailer
from lumakit.io.image.guards import report_damage
from lumakit.io.image.signatures import PictureKind, detect_kind
from lumakit.io.metadata.orientation import UPRIGHT
from lumakit.io.settings import ReadSettings
from lumakit.roles import SideInput

# HEIF's type for a group of a left and a right view, in that order.
STEREO_GROUP = "ster"
# The tag of an MPO's picture for its place among the views, which count from 1 at the left.
VIEW_NUMBER_TAG = 0xB101


def read_other_views(data: bytes, name: str, settings: ReadSettings, photo: Frame) -> dict[SideInput, Frame]:
    """The pictures that may show the photo's scene from its right or its left. Whether they do is not checked here."""
    # Where they are damaged, the photo still serves, and its metadata notes the further pictures as a loss.
    with suppress(FileError), report_damage(name):
        match detect_kind(data):
            case PictureKind.JPEG if photo.metadata.orientation == UPRIGHT:
                return _read_from_mpo(data, name, settings, photo)
            case PictureKind.HEIF:
                return _read_from_heic(data, name, settings)
    return {}


def _read_view_number(picture: bytes) -> int:
    """0 if the picture does not say."""
    segments, _ = jpeg_segments.read_segments(picture)
    reader = jpeg_trailer.open_picture_list(segments)
    if reader is None:
        return 0
    # In the first picture, the list of all comes before the directory that describes the picture itself.
    offsets = reader.first_offset, reader.read_next_offset(reader.first_offset)
    return max(reader.read_integer(reader.read_directory(offset), VIEW_NUMBER_TAG) for offset in offsets)


def _read_from_mpo(data: bytes, name: str, settings: ReadSettings, photo: Frame) -> dict[SideInput, Frame]:
    picture = jpeg_trailer.find_picture(data, Loss.PICTURES)
    if picture is None or (view := jpeg.decode(picture, name, settings)).size != photo.size:
        return {}
    is_left = 0 < _read_view_number(picture) < _read_view_number(data)
    return {SideInput.EMBEDDED_LEFT if is_left else SideInput.EMBEDDED_RIGHT: view}


def _read_from_heic(data: bytes, name: str, settings: ReadSettings) -> dict[SideInput, Frame]:
    """The main picture is one of the pair, or a third one. Two pictures of one size in no group may be a pair too."""
    file = heif.open_heic(data)
    pairs = [group["images"] for group in file.info.get("entity_groups", ()) if group["type"] == STEREO_GROUP]
    if len(file) == 2 and file[0].size == file[1].size:
        pairs.append([0, 1])
    sides = zip((SideInput.EMBEDDED_LEFT, SideInput.EMBEDDED_RIGHT), pairs[0] if pairs else (), strict=False)
    return {
        side: Frame(heif.decode_part(file[index], name, settings))
        for side, index in sides
        if index not in (None, file.primary_index)
    }
