"""What FFmpeg attaches to a decoded frame: light levels, projection and stereo layout, unpacked from its structs."""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

import av

# SMPTE ST 2086 counts chromaticity in steps of 0.00002, and luminance in steps of 0.0001 cd/m².
CHROMATICITY_STEPS = 50_000
LUMINANCE_STEPS = 10_000
# In cd/m². Light levels are stored in 16 bits, so a file that claims more is cut to this.
MAX_LUMINANCE = 0xFFFF
# FFmpeg's codes for projections: whole and partial equirectangular ones, a cube map, and an ordinary flat picture.
WHOLE_EQUIRECTANGULAR_CODE = 0
PARTIAL_EQUIRECTANGULAR_CODE = 2
CUBE_MAP_CODE = 1
RECTILINEAR_CODE = 4
# FFmpeg's codes for a picture that has one view, or does not say.
ONE_VIEW_CODES = (0, 8)
# Side data that is kept, or that only says how the old stream was coded, by FFmpeg's names. Any other is reported.
ACCOUNTED_FOR = {
    "MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL", "SPHERICAL", "STEREO3D", "DISPLAYMATRIX",
    "SEI_UNREGISTERED", "GOP_TIMECODE", "PANSCAN", "FILM_GRAIN_PARAMS", "VIDEO_ENC_PARAMS", "MOTION_VECTORS",
}  # fmt: skip
# This has no meaning once a picture is no longer HDR.
HDR_TITLES = {
    "DOVI_METADATA": "Dolby Vision metadata",
    "DOVI_RPU_BUFFER": "Dolby Vision metadata",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "DYNAMIC_HDR_VIVID": "HDR Vivid metadata",
    "AMBIENT_VIEWING_ENVIRONMENT": "ambient light level",
}
TITLES = {
    "A53_CC": "closed captions",
    "ICC_PROFILE": "ICC profile",
    "AFD": "active format description",
    "S12M_TIMECODE": "timecodes inside the picture's stream",
    **HDR_TITLES,
}
# Dolby Vision's metadata starts with the place of its header. That has a profile and, five bytes on, the range.
DOLBY_HEADER_PLACE = "N"
DOLBY_HEADER = "4xB5xB"


class MasteringDisplay(NamedTuple):
    """The display that HDR was graded on. `chromaticities` are x and y of red, green, blue and white."""

    chromaticities: tuple[Fraction, ...]
    darkest: Fraction
    brightest: Fraction

    def to_values(self) -> tuple[Fraction, ...]:
        """In the order of ST 2086: x and y of green, blue, red and white, and then the most and least luminance."""
        red, green_and_blue, white = self.chromaticities[:2], self.chromaticities[2:6], self.chromaticities[6:]
        return (*green_and_blue, *red, *white, self.brightest, self.darkest)

    def to_steps(self) -> tuple[int, ...]:
        """The same as whole numbers of that standard's steps."""
        values = self.to_values()
        chromaticities = [round(value * CHROMATICITY_STEPS) for value in values[:8]]
        return (*chromaticities, *(round(value * LUMINANCE_STEPS) for value in values[8:]))


class ContentLight(NamedTuple):
    """MaxCLL and MaxFALL, in cd/m²."""

    brightest_pixel: int
    brightest_frame: int


class Projection(NamedTuple):
    """How a 360° picture wraps the sphere, as in Google's Spherical Video V2.

    `pose` is yaw, pitch and roll in 1/65536 degree. `details` is the body of that standard's equi or cbmp box.
    """

    is_cube_map: bool
    pose: tuple[int, ...]
    details: bytes


class StereoLayout(Enum):
    """Where the two views lie, the left eye's first. The values are FFmpeg's codes."""

    SIDE_BY_SIDE = 1
    TOP_AND_BOTTOM = 2


@dataclass(frozen=True)
class Extras:
    """What PyAV cannot tell a muxer. `pixel_shape` is width over height, and `keys` are QuickTime's named tags."""

    pixel_shape: Fraction = Fraction(1)
    display: MasteringDisplay | None = None
    content: ContentLight | None = None
    projection: Projection | None = None
    stereo_layout: StereoLayout | None = None
    keys: dict[str, str] = field(default_factory=dict)


def copy_side_data(picture: av.VideoFrame) -> dict[str, bytes]:
    return {data.type.name: bytes(data) for data in picture.side_data.values()}


def list_unkept(names: Iterable[str], is_hdr: bool) -> list[str]:
    """The titles of the side data that no output gets."""
    unkept = [name for name in names if name not in ACCOUNTED_FOR and (is_hdr or name not in HDR_TITLES)]
    return list(dict.fromkeys(TITLES.get(name, "other data inside the picture's stream") for name in unkept))


def has_dolby_colours(side_data: Mapping[str, bytes]) -> bool:
    """Whether the pixels are in Dolby Vision's own IPT, as in its profile 5, and not in ordinary YUV."""
    if not (stored := side_data.get("DOVI_METADATA")):
        return False
    (place,) = _unpack(DOLBY_HEADER_PLACE, stored)
    profile, is_full_range = _unpack(DOLBY_HEADER, stored[place:])
    return profile == 0 and bool(is_full_range)


def _unpack(layout: str, stored: bytes) -> tuple[int, ...]:
    """Fields that an older struct lacks are 0."""
    return struct.unpack_from(layout, stored.ljust(struct.calcsize(layout), b"\0"))


def read_extras(side_data: Mapping[str, bytes]) -> Extras:
    return Extras(
        display=_read_display(side_data.get("MASTERING_DISPLAY_METADATA")),
        content=_read_content(side_data.get("CONTENT_LIGHT_LEVEL")),
        projection=_read_projection(side_data.get("SPHERICAL")),
        stereo_layout=_read_stereo_layout(side_data.get("STEREO3D")),
    )


def read_projection_code(side_data: Mapping[str, bytes]) -> int:
    return _unpack("i", side_data["SPHERICAL"])[0] if "SPHERICAL" in side_data else RECTILINEAR_CODE


def is_stereo(side_data: Mapping[str, bytes]) -> bool:
    return "STEREO3D" in side_data and _unpack("i", side_data["STEREO3D"])[0] not in ONE_VIEW_CODES


def _clamp(value: Fraction, most: int) -> Fraction:
    return min(max(value, Fraction(0)), Fraction(most))


def _read_display(stored: bytes | None) -> MasteringDisplay | None:
    if not stored:
        return None
    integers = _unpack("20i", stored)
    fractions = [Fraction(top, bottom or 1) for top, bottom in zip(integers[::2], integers[1::2], strict=True)]
    darkest, brightest = (_clamp(value, MAX_LUMINANCE) for value in fractions[8:])
    return MasteringDisplay(tuple(_clamp(value, 1) for value in fractions[:8]), darkest, brightest)


def _read_content(stored: bytes | None) -> ContentLight | None:
    return ContentLight(*(min(level, MAX_LUMINANCE) for level in _unpack("2I", stored))) if stored else None


def _read_projection(stored: bytes | None) -> Projection | None:
    """None for a flat picture, and for a projection that the standard has no box for."""
    if not stored:
        return None
    code, yaw, pitch, roll, left, top, right, bottom, padding = _unpack("4i5I", stored)
    if code in (WHOLE_EQUIRECTANGULAR_CODE, PARTIAL_EQUIRECTANGULAR_CODE):
        return Projection(False, (yaw, pitch, roll), struct.pack(">4x4I", top, bottom, left, right))
    return Projection(True, (yaw, pitch, roll), struct.pack(">8xI", padding)) if code == CUBE_MAP_CODE else None


def _read_stereo_layout(stored: bytes | None) -> StereoLayout | None:
    """None for one view, and for a layout that MP4 cannot name."""
    if not stored:
        return None
    code, is_swapped = _unpack("2i", stored)
    return next((layout for layout in StereoLayout if layout.value == code and not is_swapped), None)
