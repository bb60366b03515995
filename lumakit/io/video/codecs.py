"""Choosing a video's encoder, its pixel format and its options."""

from dataclasses import dataclass

import av

from lumakit.frame import Frame
from lumakit.io.av_frames import ARRAY_FORMATS, bit_depth
from lumakit.io.settings import DEFAULT_QUALITY, WriteSettings
from lumakit.io.video.side_data import Extras

# FFmpeg's encoder for each name that --codec offers. Any other name goes to FFmpeg as it is.
ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "h265": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "prores": "prores_ks",
    "ffv1": "ffv1",
    "raw": "rawvideo",
}
INTERMEDIATE_ENCODERS = ("prores_ks", "ffv1", "rawvideo")
# Every other container gets H.264, or HEVC for more than 8 bits.
DEFAULT_CODECS = {"webm": "vp9", "nut": "raw", "yuv4mpegpipe": "raw"}
# PyAV's VP9 encoder has only 8 bits, so HDR in WebM gets this one.
WEBM_HDR_CODEC = "av1"
# These keep alpha in Matroska and WebM, as a second picture beside each frame.
VPX_ENCODERS = ("libvpx-vp9", "libvpx")
# These containers have no place for colour tags. Some encoders put them in the stream.
UNTAGGED_CONTAINERS = ("nut", "yuv4mpegpipe")
TAGGING_ENCODERS = ("libx264", "libx265", "libsvtav1", "prores_ks")

PRORES_422_HQ = "3"
PRORES_4444 = "4"
# High quality at fast presets, so that encoding neither shows nor takes most of a job's time.
DEFAULT_OPTIONS = {
    "libx264": {"crf": "18", "preset": "veryfast"},
    "libx265": {"crf": "18", "preset": "veryfast", "forced-idr": "1"},
    "libvpx-vp9": {"crf": "24", "b": "0", "cpu-used": "5", "row-mt": "1"},
    "libsvtav1": {"crf": "26", "preset": "9"},
    "prores_ks": {"profile": PRORES_422_HQ},
    "ffv1": {"level": "3"},
}
# The default quality gives the CRF above. At this rate the scale of 100 points spans about x264's range of CRF.
QUALITY_POINTS_PER_CRF = 2
MAX_CRF = 51

# How the encoders take a mastering display: x and y of green, blue, red and white, and the most and least luminance.
MASTERING_DISPLAY_TEMPLATE = "G({},{})B({},{})R({},{})WP({},{})L({},{})"


@dataclass(frozen=True)
class Capacity:
    """What an encoder keeps in a container: alpha, more than 8 bits, and colour tags."""

    alpha: bool
    depth: bool
    tags: bool


def choose_encoder(container: str, codec: str | None, is_deep: bool = False, is_hdr: bool = False) -> str:
    """FFmpeg's name for the encoder of `codec`, or of the container's default."""
    if not codec and container == "webm" and is_hdr:
        codec = WEBM_HDR_CODEC
    codec = codec or DEFAULT_CODECS.get(container) or ("hevc" if is_deep else "h264")
    return ENCODERS.get(codec.lower(), codec)


def holds_tags(encoder_name: str, container: str) -> bool:
    return container not in UNTAGGED_CONTAINERS or encoder_name in TAGGING_ENCODERS


def _holds_vpx_alpha(encoder_name: str, container: str) -> bool:
    return encoder_name in VPX_ENCODERS and container in ("webm", "matroska")


def find_capacity(container: str, settings: WriteSettings, is_hdr: bool) -> Capacity:
    """The most that a video can keep with these settings, for HDR frames or for ordinary ones."""
    encoder_name = choose_encoder(container, settings.codec, is_deep=True, is_hdr=is_hdr)
    for_editing = encoder_name in INTERMEDIATE_ENCODERS
    try:
        if users_format := dict(settings.encoder_options).get("pix_fmt"):
            depth = bit_depth(av.VideoFormat(users_format)) > 8
        else:
            depth = for_editing or bool(_list_deep_formats(av.Codec(encoder_name, "w")))
    except ValueError:  # The writer tells the user of a name that FFmpeg does not know.
        depth = True
    return Capacity(
        for_editing or _holds_vpx_alpha(encoder_name, container), depth, holds_tags(encoder_name, container)
    )


def _list_deep_formats(encoder: av.Codec) -> list[str]:
    """The encoder's 10-bit YUV formats, with 4:2:0 first. An encoder that lists no formats takes any."""
    offered = [pixel_format.name for pixel_format in encoder.video_formats or ()]
    return [name for name in ("yuv420p10le", "yuv422p10le", "yuv444p10le") if name in offered or not offered]


def is_intermediate(codec: str | None, container: str) -> bool:
    """Whether this is video for further editing, which keeps alpha and every bit."""
    return choose_encoder(container, codec) in INTERMEDIATE_ENCODERS


def choose_pixel_format(encoder: av.Codec, container: str, frame: Frame) -> str:
    """A format that keeps all of the frame for an intermediate codec, and the 4:2:0 that players expect for others."""
    if encoder.name == "prores_ks":
        return "yuva444p10le" if frame.has_alpha else "yuv422p10le"
    if encoder.name == "ffv1":
        return _choose_ffv1_format(frame)
    if encoder.name == "rawvideo" and container != "yuv4mpegpipe":
        rgb_format = ARRAY_FORMATS[4 if frame.has_alpha else 3, 2 if frame.is_16_bit else 1]
        return rgb_format.replace("le", "be") if container == "mov" else rgb_format  # MOV names only big-endian RGB.

    if frame.has_alpha and _holds_vpx_alpha(encoder.name, container):
        return "yuva420p"

    preferred = [*_list_deep_formats(encoder), "yuv420p"] if frame.is_16_bit else ["yuv420p"]
    # An encoder that lists no formats takes any.
    offered = [pixel_format.name for pixel_format in encoder.video_formats or ()] or preferred
    return next((name for name in preferred if name in offered), offered[0])


def _choose_ffv1_format(frame: Frame) -> str:
    if frame.has_alpha:
        return "gbrap16le" if frame.is_16_bit else "bgra"
    if frame.is_grey:
        return "gray16le" if frame.is_16_bit else "gray"
    return "gbrp16le" if frame.is_16_bit else "bgr0"


def choose_options(encoder_name: str, frame: Frame, settings: WriteSettings, extras: Extras) -> dict[str, str]:
    """The encoder's options, among which the user's own win."""
    options = dict(DEFAULT_OPTIONS.get(encoder_name, {}))
    if settings.quality and "crf" in options:
        crf = int(options["crf"]) + (DEFAULT_QUALITY - settings.quality) / QUALITY_POINTS_PER_CRF
        options["crf"] = str(min(MAX_CRF, round(crf)))
    if encoder_name == "prores_ks" and frame.has_alpha:
        options["profile"] = PRORES_4444
    options.update(settings.encoder_options)

    if parameters := _list_own_parameters(encoder_name, settings.threads, extras):
        key = f"{encoder_name.removeprefix('lib')}-params"
        options[key] = ":".join([*parameters, options[key]] if key in options else parameters)
    return options


def _list_own_parameters(encoder_name: str, threads: int, extras: Extras) -> list[str]:
    """The settings that FFmpeg has no options for, and passes to the encoder's library as one list."""
    display, content = extras.display, extras.content
    in_steps = display and MASTERING_DISPLAY_TEMPLATE.format(*display.to_steps())
    brightest = content and f"{content.brightest_pixel},{content.brightest_frame}"
    parameters: dict[str, object] = {}
    if encoder_name == "libx264":
        parameters = {"mastering-display": in_steps, "cll": brightest}
    elif encoder_name == "libx265":
        parameters = {"log-level": "none", "pools": threads, "master-display": in_steps, "max-cll": brightest}
    elif encoder_name == "libsvtav1":
        in_units = display and MASTERING_DISPLAY_TEMPLATE.format(
            *(f"{float(value):f}" for value in display.to_values())
        )
        parameters = {"mastering-display": in_units, "content-light": brightest}
    return [f"{key}={value}" for key, value in parameters.items() if value]
