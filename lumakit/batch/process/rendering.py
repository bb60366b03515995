"""From a scene's layer to a frame that an output format can hold."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from lumakit.frame import BT709, Encoding, Frame, Metadata, Pixels, Primaries
from lumakit.io.colour_codes import HDR_ENCODINGS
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


class _TaggedRgb(NamedTuple):
    """RGB planes, with all that says what their values mean."""

    planes: Array
    encoding: Encoding
    primaries: Primaries
    metadata: Metadata


class _Rendered(NamedTuple):
    """The fields of a `Frame` that rendering decides."""

    pixels: Pixels
    encoding: Encoding
    primaries: Primaries
    metadata: Metadata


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
    stays_float = scene.frame.is_float and not (scene.rendered and layer.encoding)
    if output_format.floats == "always" or (output_format.floats == "optional" and (stays_float or layer.measured)):
        return "float32"
    input_is_deep = scene.frame.pixels.dtype != np.uint8
    return "uint16" if output_format.deep and (input_is_deep or layer.measured) else "uint8"


def _choose_encoding(
    scene: Scene, layer: Layer, output_format: Format, pixel_type: PixelType, keeps_profile: bool
) -> Encoding:
    """Keep the input's encoding where the output can hold it, and otherwise use sRGB."""
    original = scene.frame.encoding
    if pixel_type == "float32":
        # Floats are taken for linear light unless a profile says otherwise.
        loses_profile = scene.frame.metadata.icc is not None and not keeps_profile
        return "linear" if output_format.floats == "always" or loses_profile or layer.measured else original
    if scene.rendered or layer.scale != 1 or (original == "linear" and scene.frame.is_float):
        return "srgb"
    return original if output_format.hdr or (original == "linear" and pixel_type == "uint16") else "srgb"


def _apply_profile(rgb: _TaggedRgb, is_grey: bool) -> _TaggedRgb:
    """Convert from the ICC profile to sRGB, for a file that will not carry the profile. This is done on the host."""
    pixels = kernels.to_pixels(colour.convert_encoding(rgb.planes, rgb.encoding, "srgb"), "float32")
    converted = convert_to_srgb(Frame(pixels[..., :1] if is_grey else pixels, metadata=rgb.metadata))
    planes = np.broadcast_to(np.moveaxis(converted.pixels, 2, 0), rgb.planes.shape)
    return _TaggedRgb(to_device_of(rgb.planes, planes), "srgb", rgb.primaries, converted.metadata)


def _convert_colours(
    rgb: _TaggedRgb, scene: Scene, output_format: Format, encoding: Encoding, keeps_profile: bool
) -> _TaggedRgb:
    """Bring RGB into `encoding`, and into primaries that the output can name."""
    original = scene.frame
    # The profile of linear floats says no more than their primaries do, and fits no other encoding.
    is_linear_float = original.is_float and original.encoding == "linear"
    keeps_linear_profile = bool(rgb.metadata.icc) and is_linear_float and keeps_profile and encoding == "linear"
    if not keeps_linear_profile and (is_linear_float or (scene.rendered and original.encoding != "srgb")):
        # The profile described the linear or HDR input, and does not fit the picture that was made of it.
        rgb = rgb._replace(metadata=remove_colour_space(rgb.metadata))
    if rgb.metadata.icc and not keeps_profile:
        rgb = _apply_profile(rgb, original.is_grey)

    keeps_primaries = output_format.name == "exr" or (output_format.hdr and not original.is_float)
    primaries = rgb.primaries if keeps_primaries else BT709
    if keeps_linear_profile:
        primaries = original.primaries
    loses_hdr = original.encoding in HDR_ENCODINGS and encoding == "srgb" and not scene.rendered
    if primaries != rgb.primaries or loses_hdr:
        linear = colour.convert_encoding(rgb.planes, rgb.encoding, "linear")
        linear = colour.convert_primaries(linear, rgb.primaries, primaries)
        if loses_hdr:
            linear = _roll_off_highlights(linear)
        rgb = _TaggedRgb(linear, "linear", primaries, rgb.metadata)
    return rgb._replace(planes=colour.convert_encoding(rgb.planes, rgb.encoding, encoding), encoding=encoding)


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

    def render(planes: Array) -> _Rendered:
        return _render_planes(scene, layer, planes, output_format, adds_colour, strip)

    picture = layer.picture if isinstance(layer.picture, Deferred) else defer(lambda band: band, layer.picture)
    rendered = _render_in_bands(picture, render) if isinstance(picture, Deferred) else render(picture)
    return replace(scene.frame, **rendered._asdict(), depth_kind=None, gain_map=None)


def _render_in_bands(picture: Deferred, render: Callable[[Array], _Rendered]) -> _Rendered:
    first_row = render(picture.rows(0, 1))
    pixels = np.empty((size_of(picture)[0], *first_row.pixels.shape[1:]), first_row.pixels.dtype)
    picture.for_each_band(lambda start, stop, band: np.copyto(pixels[start:stop], render(band).pixels))
    return first_row._replace(pixels=pixels)


def _render_planes(
    scene: Scene, layer: Layer, planes: Array, output_format: Format, adds_colour: bool, strip: bool
) -> _Rendered:
    """Render a layer's planes, or a band of them."""
    original = scene.frame
    pixel_type = _choose_pixel_type(scene, layer, output_format)
    planes = _scale_for_pixel_type(layer, planes, pixel_type)
    if layer.encoding is None:
        return _Rendered(kernels.to_pixels(planes, pixel_type), "srgb", BT709, Metadata())

    gains_colour = adds_colour or SideInput.REPLACE in scene.sides or ModelRole.STYLE in scene.models
    stays_grey = original.is_grey and not gains_colour
    is_grey = len(planes) == 1 or stays_grey
    profile_fits = is_grey == original.is_grey and not (is_grey and output_format.name in COLOUR_ONLY_FORMATS)
    keeps_profile = output_format.profile and profile_fits and not strip and not layer.measured
    colours = stack_planes(*[planes[0]] * 3) if len(planes) == 1 else planes[:3]
    rgb = _TaggedRgb(colours, layer.encoding, scene.primaries, original.metadata)
    encoding = _choose_encoding(scene, layer, output_format, pixel_type, keeps_profile)
    rgb = _convert_colours(rgb, scene, output_format, encoding, keeps_profile)

    channels = rgb.planes[1:2] if is_grey else rgb.planes
    if len(planes) == 4:
        alpha = planes[3]
        channels = stack_planes(channels, alpha) if output_format.alpha else _composite_over_white(channels, alpha)
    metadata = Metadata() if strip else rgb.metadata
    return _Rendered(kernels.to_pixels(channels, pixel_type), rgb.encoding, rgb.primaries, metadata)


def is_stack(scene: Scene, name: str) -> bool:
    """Tell whether a layer is several pictures, as photo3d's "layers" is."""
    return name in scene.layers and scene.layers[name].picture.ndim == 4


def split_stack(scene: Scene, name: str) -> list[Scene]:
    """Make a scene for each picture of a stacked layer, with that picture in the stack's place."""
    stack = scene.layers[name]
    return [scene.with_layers(**{name: replace(stack, picture=planes)}) for planes in stack.planes]
