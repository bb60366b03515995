"""From a scene's layer to a frame that an output format can hold."""

from dataclasses import replace
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from lumakit.frame import BT709, Encoding, Frame, Metadata, Pixels, Primaries
from lumakit.io.formats import Format
from lumakit.io.metadata.icc import convert_to_srgb, remove_colour_space
from lumakit.ops import kernels
from lumakit.ops.filters import colour
from lumakit.ops.kernels.arrays import size_of, stack_planes, to_device_of
from lumakit.ops.kernels.deferred import Deferred, defer
from lumakit.ops.kernels.fuse import pixelwise, planewise
from lumakit.ops.kernels.maths import maximum, mix
from lumakit.ops.kernels.types import Array, Value, Values
from lumakit.ops.scene import Layer, Scene
from lumakit.roles import ModelRole, SideInput

PixelType = Literal["uint8", "uint16", "float32"]

# The linear value, with white at 1, above which HDR is bent towards white. Midtones lie below it and stay as they are.
ROLL_OFF_KNEE = 0.5
# A linear value far below one code, which keeps black from being divided by zero.
NEAR_BLACK = 1e-6
# Formats whose files are written in colour even for a grey picture, so that a grey profile cannot go with them.
COLOUR_ONLY_FORMATS = ("webp", "heif", "avif")


class _Profile(Enum):
    """What becomes of the input's ICC profile, or of its lack of one."""

    KEPT = auto()
    APPLIED = auto()  # The output will not carry it, so the colours are converted to sRGB.
    DROPPED = auto()  # It described linear or HDR values, and does not fit the picture that is made of them.


class _Target(NamedTuple):
    """How a layer's colours are to be stored. This is chosen once, and all its bands are converted to it."""

    pixel_type: PixelType
    encoding: Encoding
    primaries: Primaries
    profile: _Profile
    is_grey: bool
    holds_alpha: bool


@planewise
def _composite_over_white(value: Value, alpha: Value) -> Value:
    return mix(1, value, alpha)


@pixelwise
def _roll_off_highlights(linear: Values) -> Values:
    """Fit HDR into a file that cannot hold it, by bending the highlights into white. `tonemap` does this better."""
    red, green, blue = linear
    peak = maximum(colour.max_channel(linear), NEAR_BLACK)
    gain = colour.shoulder(peak, ROLL_OFF_KNEE) / peak
    return red * gain, green * gain, blue * gain


def _choose_pixel_type(scene: Scene, layer: Layer, output_format: Format) -> PixelType:
    """Keep the input's precision where the format allows, and give measurements all that it has."""
    stays_float = scene.frame.is_float and not (scene.is_tone_mapped and layer.encoding)
    if output_format.floats == "always" or (output_format.floats == "optional" and (stays_float or layer.measured)):
        return "float32"
    input_is_deep = scene.frame.pixels.dtype != np.uint8
    return "uint16" if output_format.deep and (input_is_deep or layer.measured) else "uint8"


def _choose_encoding(scene: Scene, layer: Layer, output_format: Format, pixel_type: PixelType) -> Encoding:
    """Keep the input's encoding where the output can hold it, and otherwise use sRGB."""
    original = scene.frame
    if pixel_type == "float32":
        # Floats are taken for linear light unless a profile says otherwise.
        loses_profile = original.metadata.icc and not output_format.profile
        return "linear" if output_format.floats == "always" or loses_profile or layer.measured else original.encoding
    if scene.is_tone_mapped or layer.scale != 1 or original.is_light:
        return "srgb"
    return original.encoding if output_format.hdr or (original.encoding, pixel_type) == ("linear", "uint16") else "srgb"


def _choose_profile(scene: Scene, output_format: Format, encoding: Encoding) -> _Profile:
    original = scene.frame
    if original.is_light and original.metadata.icc and output_format.profile and encoding == "linear":
        return _Profile.KEPT
    if original.is_light or (scene.is_tone_mapped and original.encoding != "srgb"):
        return _Profile.DROPPED
    return _Profile.APPLIED if original.metadata.icc and not output_format.profile else _Profile.KEPT


def _choose_primaries(scene: Scene, output_format: Format, profile: _Profile) -> Primaries:
    """Keep the primaries where the output can name them, by a profile or by tags."""
    if scene.frame.is_light and profile is _Profile.KEPT:
        return scene.frame.primaries
    has_tags = output_format.name == "exr" or (output_format.hdr and not scene.frame.is_float)
    return scene.primaries if has_tags else BT709


def _choose_target(scene: Scene, layer: Layer, output_format: Format, is_grey: bool) -> _Target:
    profile_fits = is_grey == scene.frame.is_grey and not (is_grey and output_format.name in COLOUR_ONLY_FORMATS)
    if layer.measured or not profile_fits:
        output_format = replace(output_format, profile=False)
    pixel_type = _choose_pixel_type(scene, layer, output_format)
    encoding = _choose_encoding(scene, layer, output_format, pixel_type)
    profile = _choose_profile(scene, output_format, encoding)
    primaries = _choose_primaries(scene, output_format, profile)
    return _Target(pixel_type, encoding, primaries, profile, is_grey, output_format.alpha)


def _apply_profile(rgb: Array, original: Frame) -> Array:
    """Convert display-encoded RGB from the input's ICC profile to sRGB. This is done on the host."""
    pixels = kernels.to_pixels(rgb[:1] if original.is_grey else rgb, "float32")
    converted = convert_to_srgb(pixels, original.metadata.icc or b"")
    return to_device_of(rgb, np.broadcast_to(np.moveaxis(converted, 2, 0), rgb.shape))


def _convert_colours(rgb: Array, encoding: Encoding, scene: Scene, target: _Target) -> Array:
    if target.profile is _Profile.APPLIED:
        rgb, encoding = _apply_profile(colour.convert_encoding(rgb, encoding, "srgb"), scene.frame), "srgb"
    loses_hdr = scene.is_hdr and target.encoding == "srgb"
    if target.primaries != scene.primaries or loses_hdr:
        rgb, encoding = colour.convert_encoding(rgb, encoding, "linear"), "linear"
        rgb = colour.convert_primaries(rgb, scene.primaries, target.primaries)
    if loses_hdr:
        rgb = _roll_off_highlights(rgb)
    return colour.convert_encoding(rgb, encoding, target.encoding)


def _convert_planes(planes: Array, encoding: Encoding, scene: Scene, target: _Target) -> Array:
    """Bring grey, RGB or RGBA into the target's colours and channels."""
    rgb = _convert_colours(stack_planes(*[planes[0]] * 3) if len(planes) == 1 else planes[:3], encoding, scene, target)
    channels = rgb[1:2] if target.is_grey else rgb
    if len(planes) < 4:
        return channels
    return stack_planes(channels, planes[3]) if target.holds_alpha else _composite_over_white(channels, planes[3])


def _select_layer(scene: Scene, name: str) -> Layer:
    if name != "result":
        return scene.layers[name]
    planes = scene.picture if scene.alpha is None else defer(stack_planes, scene.picture, scene.alpha)
    return Layer(planes, scene.encoding)


def _scale_for_pixel_type(layer: Layer, planes: Array, pixel_type: PixelType) -> Array:
    """Return a layer's planes as channels × height × width, scaled so that 0..1 spans an integer type's codes."""
    planes = planes if planes.ndim == 3 else planes[None]
    if pixel_type == "uint16" and layer.counts:
        return planes / 65535
    if pixel_type != "float32" and (layer.scale, layer.offset) != (1, 0):
        return planes * layer.scale + layer.offset
    return planes


def render_layer(
    scene: Scene, name: str, output_format: Format, adds_colour: bool = False, strip: bool = False
) -> Frame:
    """Make the frame to write for a layer, or for the finished picture if `name` is "result".

    A grey input gives a grey frame unless a step `adds_colour`. With `strip`, the frame has no metadata.
    """
    layer = _select_layer(scene, name)
    picture = layer.picture if isinstance(layer.picture, Deferred) else defer(lambda band: band, layer.picture)
    first_rows = picture.rows(0, 1) if isinstance(picture, Deferred) else picture
    gains_colour = adds_colour or SideInput.REPLACE in scene.sides or ModelRole.STYLE in scene.models
    is_grey = first_rows.ndim == 2 or len(first_rows) == 1 or (scene.frame.is_grey and not gains_colour)
    target = _choose_target(scene, layer, replace(output_format, profile=False) if strip else output_format, is_grey)

    def render(planes: Array) -> Pixels:
        planes = _scale_for_pixel_type(layer, planes, target.pixel_type)
        if layer.encoding:
            planes = _convert_planes(planes, layer.encoding, scene, target)
        return kernels.to_pixels(planes, target.pixel_type)

    pixels = render(first_rows)
    if isinstance(picture, Deferred):
        pixels = np.empty((size_of(picture)[0], *pixels.shape[1:]), pixels.dtype)
        picture.for_each_band(lambda start, stop, band: np.copyto(pixels[start:stop], render(band)))

    frame = replace(scene.frame, pixels=pixels, depth_kind=None, gain_map=None)
    if layer.encoding is None:
        return replace(frame, encoding="srgb", primaries=BT709, metadata=Metadata())
    metadata = frame.metadata if target.profile is _Profile.KEPT else remove_colour_space(frame.metadata)
    frame = replace(frame, encoding=target.encoding, primaries=target.primaries)
    return replace(frame, metadata=Metadata() if strip else metadata)


def is_stack(scene: Scene, name: str) -> bool:
    """Tell whether a layer is several pictures, as photo3d's "layers" is."""
    return name in scene.layers and scene.layers[name].picture.ndim == 4


def split_stack(scene: Scene, name: str) -> list[Scene]:
    """Make a scene for each picture of a stacked layer, with that picture in the stack's place."""
    stack = scene.layers[name]
    return [scene.with_layers(**{name: replace(stack, picture=planes)}) for planes in stack.planes]
