"""Decoding one picture. Its content chooses the decoder, whatever its name says."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from lumakit.errors import FileError
from lumakit.frame import Frame, Loss
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.image import exr, gain_map, gif, heif, jpeg, jxl, netpbm, npy, png, radiance, raw, tiff, webp_bmp
from lumakit.io.image.cut_off import refuse_if_cut_off
from lumakit.io.image.guards import report_damage
from lumakit.io.image.signatures import PictureKind, detect_kind
from lumakit.io.metadata.icc import profile_fits
from lumakit.io.settings import ReadSettings

Decoder: TypeAlias = Callable[[bytes, str, ReadSettings], Frame]

DECODERS: dict[PictureKind, Decoder] = {
    PictureKind.AVIF: heif.decode_avif,
    PictureKind.BMP: webp_bmp.decode_bmp,
    PictureKind.EXR: exr.decode,
    PictureKind.GIF: gif.decode,
    PictureKind.HEIF: heif.decode_heic,
    PictureKind.JPEG: jpeg.decode,
    PictureKind.JXL: jxl.decode,
    PictureKind.NPY: npy.decode,
    PictureKind.PFM: netpbm.decode,
    PictureKind.PNG: png.decode,
    PictureKind.PNM: netpbm.decode,
    PictureKind.RADIANCE: radiance.decode,
    PictureKind.RAW: raw.decode,
    PictureKind.TIFF: tiff.decode,
    PictureKind.WEBP: webp_bmp.decode_webp,
}


def decode(data: bytes, name: str, settings: ReadSettings) -> Frame:
    """A whole file's bytes as an upright frame. Any fault is a `FileError` that starts with `name`."""
    kind = detect_kind(data)
    with report_damage(name):
        if raw.is_raw(data, name, kind):
            kind = PictureKind.RAW
    if kind is None:
        raise FileError(name, "it is not a picture in a known format" if data else "the file is empty")
    refuse_if_cut_off(data, name, kind)
    with report_damage(name):
        frame = DECODERS[kind](data, name, settings)
    if settings.gain_maps and Loss.GAIN_MAP in frame.metadata.losses:
        frame = replace(frame, gain_map=gain_map.read_gain_map(data, kind, name, settings, frame))
    return _drop_unfit_profile(frame)


def _drop_unfit_profile(frame: Frame) -> Frame:
    """Drop an ICC profile that does not describe the decoded pixels, such as that of a CMYK file or of PQ."""
    icc = frame.metadata.icc
    if not icc or (frame.encoding in ("srgb", "linear") and profile_fits(icc, frame.is_grey)):
        return frame
    bare = replace(frame, metadata=replace(frame.metadata, icc=None))
    is_replaced = frame.encoding in HDR_ENCODINGS or Loss.CMYK in frame.metadata.losses
    return bare if is_replaced else bare.with_losses(Loss.PROFILE)
