"""Transfer curves, in pairs, and colour spaces.

Linear 1 is diffuse white: 203 cd/m² in PQ and HLG (ITU-R BT.2408). The sRGB curve is continued above 1 and below 0,
so that float pictures pass through display-encoded ops unclipped.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lumakit.frame import Encoding, Pixels, Primaries
from lumakit.ops.kernels.deferred import DeferredRgb, Picture, compute, defer
from lumakit.ops.kernels.fuse import pixelwise, planewise
from lumakit.ops.kernels.maths import clip, exp, log, maximum, minimum, power, sqrt, where
from lumakit.ops.kernels.types import Array, Operand, Value, Values

# The sRGB curve is a straight foot of this slope up to this value, and above it a power of the value plus an offset.
SRGB_FOOT_SLOPE = 12.92
SRGB_FOOT_END = 0.04045
SRGB_OFFSET = 0.055
SRGB_EXPONENT = 2.4
# The light at which the foot ends, as the standard rounds it.
SRGB_FOOT_END_LIGHT = 0.0031308
# The plain power that comes closest to the whole curve.
DISPLAY_GAMMA = 2.2

# The brightest light of PQ, and of HLG on its reference display, in units of diffuse white.
PQ_PEAK = 10000 / 203
HLG_PEAK = 1000 / 203
# The constants of the two curves, under their names in ITU-R BT.2100.
PQ_M1 = 0.1593017578125
PQ_M2 = 78.84375
PQ_C1 = 0.8359375
PQ_C2 = 18.8515625
PQ_C3 = 18.6875
HLG_A = 0.17883277
HLG_B = 0.28466892
HLG_C = 0.55991073
# HLG's reference display raises the scene's luminance to the power 1.2, which is a gain of luminance to this power.
HLG_GAIN_EXPONENT = 0.2
# ITU-R BT.601's weights for luma, and its factors that bring the two colour differences into -½..½.
LUMA_RED = 0.299
LUMA_GREEN = 0.587
LUMA_BLUE = 0.114
CB_SCALE = 0.564
CR_SCALE = 0.713
# From XYZ to the cone responses in which one white is adapted to another.
BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def srgb_to_linear(v: Operand) -> Operand:
    """The sRGB curve of IEC 61966-2-1: a straight foot, and then a power."""
    curve = power((v + SRGB_OFFSET) / (1 + SRGB_OFFSET), SRGB_EXPONENT)
    return where(v > SRGB_FOOT_END, curve, v / SRGB_FOOT_SLOPE)


def linear_to_srgb(x: Operand) -> Operand:
    curve = (1 + SRGB_OFFSET) * power(x, 1 / SRGB_EXPONENT) - SRGB_OFFSET
    return where(x > SRGB_FOOT_END_LIGHT, curve, x * SRGB_FOOT_SLOPE)


@planewise
def _pq_to_linear(v: Value) -> Value:
    root = power(minimum(v, 1), 1 / PQ_M2)
    return PQ_PEAK * power((root - PQ_C1) / (PQ_C2 - PQ_C3 * root), 1 / PQ_M1)


@planewise
def _linear_to_pq(x: Value) -> Value:
    y = power(x / PQ_PEAK, PQ_M1)
    return power((PQ_C1 + PQ_C2 * y) / (1 + PQ_C3 * y), PQ_M2)


def _hlg_to_scene_light(v: Value) -> Value:
    return where(v > 0.5, (exp((v - HLG_C) / HLG_A) + HLG_B) / 12, v * v / 3)


def _scene_light_to_hlg(x: Value) -> Value:
    return where(x > 1 / 12, HLG_A * log(maximum(12 * x - HLG_B, 1e-6)) + HLG_C, sqrt(maximum(3 * x, 0)))


def _bt2020_luminance(r: Value, g: Value, b: Value) -> Value:
    return 0.2627 * r + 0.678 * g + 0.0593 * b


@pixelwise
def _hlg_to_linear(rgb: Values) -> Values:
    r, g, b = map(_hlg_to_scene_light, rgb)
    gain = HLG_PEAK * power(_bt2020_luminance(r, g, b), HLG_GAIN_EXPONENT)
    return r * gain, g * gain, b * gain


@pixelwise
def _linear_to_hlg(rgb: Values) -> Values:
    r, g, b = rgb
    luminance = maximum(_bt2020_luminance(r, g, b) / HLG_PEAK, 1e-9)
    gain = power(luminance, -HLG_GAIN_EXPONENT / (1 + HLG_GAIN_EXPONENT)) / HLG_PEAK
    return _scene_light_to_hlg(r * gain), _scene_light_to_hlg(g * gain), _scene_light_to_hlg(b * gain)


TO_LINEAR = {"srgb": planewise(srgb_to_linear), "pq": _pq_to_linear, "hlg": _hlg_to_linear}
FROM_LINEAR = {"srgb": planewise(linear_to_srgb), "pq": _linear_to_pq, "hlg": _linear_to_hlg}


def convert_encoding(image: Array, source: Encoding, target: Encoding) -> Array:
    """The same light on another transfer curve. If the curves are the same, `image` is returned itself."""
    if source == target:
        return image
    linear = image if source == "linear" else TO_LINEAR[source](image)
    return linear if target == "linear" else FROM_LINEAR[target](linear)


def _xyz_matrix_and_white(primaries: Primaries) -> tuple[Pixels, Pixels]:
    """The matrix from RGB to XYZ, and the XYZ of white."""
    x, y = np.reshape(primaries, (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])
    white = xyz[:, 3] / y[3]
    return xyz[:, :3] * np.linalg.solve(xyz[:, :3], white), white


@pixelwise
def apply_matrix(rgb: Values, matrix: Values) -> Values:
    """Multiply each colour by a 3×3 matrix, which is given row by row."""
    r, g, b = rgb
    rr, rg, rb, gr, gg, gb, br, bg, bb = matrix
    return rr * r + rg * g + rb * b, gr * r + gg * g + gb * b, br * r + bg * g + bb * b


def convert_primaries(linear: Array, source: Primaries, target: Primaries) -> Array:
    """The same colours in other primaries, with Bradford adaptation between the whites."""
    if source == target:
        return linear
    source_to_xyz, source_white = _xyz_matrix_and_white(source)
    target_to_xyz, target_white = _xyz_matrix_and_white(target)
    cone_gains = (BRADFORD @ target_white) / (BRADFORD @ source_white)
    adaptation = np.linalg.inv(BRADFORD) @ np.diag(cone_gains) @ BRADFORD
    matrix = np.linalg.inv(target_to_xyz) @ adaptation @ source_to_xyz
    return apply_matrix(linear, tuple(matrix.ravel()))


def luma_of(rgb: Iterable[Operand]) -> Operand:
    """The grey of display-encoded RGB."""
    r, g, b = rgb
    return LUMA_RED * r + LUMA_GREEN * g + LUMA_BLUE * b


def luminance_of(linear: Iterable[Operand]) -> Operand:
    """The grey of linear RGB, with the weights of ITU-R BT.709."""
    r, g, b = linear
    return 0.2126 * r + 0.7152 * g + 0.0722 * b


def max_channel(rgb: Iterable[Operand]) -> Operand:
    r, g, b = rgb
    return maximum(maximum(r, g), b)


def min_channel(rgb: Iterable[Operand]) -> Operand:
    r, g, b = rgb
    return minimum(minimum(r, g), b)


def squared_distance(first: Iterable[Value], second: Iterable[Value]) -> Value:
    """In a formula: the sum of the squared differences of two colours' channels."""
    return sum((a - b) ** 2 for a, b in zip(first, second, strict=True))


@pixelwise
def colour_mismatch(first: Values, second: Values) -> Value:
    """The mean squared difference of R, G and B."""
    return squared_distance(first, second) / 3


def rgb_to_ycc(rgb: Iterable[Operand]) -> tuple[Operand, Operand, Operand]:
    """Luma, and blue and red differences centred on 0 (ITU-R BT.601)."""
    r, g, b = rgb
    y = luma_of((r, g, b))
    return y, (b - y) * CB_SCALE, (r - y) * CR_SCALE


def ycc_to_rgb(ycc: Iterable[Operand]) -> tuple[Operand, Operand, Operand]:
    y, cb, cr = ycc
    r = y + cr / CR_SCALE
    b = y + cb / CB_SCALE
    return r, (y - LUMA_RED * r - LUMA_BLUE * b) / LUMA_GREEN, b


def clip_to_gamut(rgb: Sequence[Value], ceiling: Value) -> Values:
    """Bring a colour into 0..ceiling by mixing it with its own grey, which keeps its luma and hue."""
    r, g, b = rgb
    y = luma_of(rgb)
    grey = clip(y, 0, ceiling)
    share_below_ceiling = (ceiling - grey) / maximum(max_channel(rgb) - y, 1e-6)
    share_above_black = grey / maximum(y - min_channel(rgb), 1e-6)
    share = minimum(minimum(share_below_ceiling, share_above_black), 1)
    return grey + (r - y) * share, grey + (g - y) * share, grey + (b - y) * share


def shoulder(x: Operand, knee: Operand | float) -> Operand:
    """Unchanged up to `knee`, then bending smoothly towards 1."""
    return where(x > knee, 1 - (1 - knee) * exp(minimum((knee - x) / (1 - knee), 0)), x)


def shoulder_gain(peak: Value, old_peak: Value, knee: float) -> Value:
    """The factor that bends an edited colour's largest channel towards white, but not below what it was before."""
    return maximum(shoulder(peak, knee), minimum(old_peak, peak)) / peak


# The same conversions for whole pictures, each in one pass.
luma = pixelwise(luma_of)
to_ycc = pixelwise(rgb_to_ycc)


def compute_luma(picture: Picture) -> Array:
    """As `luma`, without the memory for a large picture's RGB."""
    if isinstance(picture, DeferredRgb):
        return picture.weigh_channels((LUMA_RED, LUMA_GREEN, LUMA_BLUE))
    return compute(defer(luma, picture))
