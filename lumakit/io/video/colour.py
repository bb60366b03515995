"""The colour of a video that is written: choosing its tags, and converting pixels to match them."""

from dataclasses import replace

import av
from av.video.reformatter import VideoReformatter

from lumakit.frame import BT2020, Frame, Pixels
from lumakit.io import av_frames, yuv
from lumakit.io import colour_codes as codes
from lumakit.io.video.source import SourcePicture, VideoColour, assume_matrix

# These codecs always have each chroma sample in the centre of its pixels. All others get it on the left, and say so.
CENTRED_CODECS = ("mjpeg", "mpeg1video", "h261", "h263", "h263p", "flv1")
# FFmpeg's names for the places of chroma, in the order of its numbers for them.
SITINGS = {
    "left": yuv.LEFT,
    "center": yuv.CENTRED,
    "topleft": yuv.Siting(0, 0),
    "top": yuv.Siting(0.5, 0),
    "bottomleft": yuv.Siting(0, 1),
    "bottom": yuv.Siting(0.5, 1),
}


def choose_colour(
    frame: Frame, pixel_format: av.VideoFormat, source: SourcePicture | None, holds_tags: bool
) -> VideoColour:
    """The source's own tags if the frame is still in its colour space, and else the standard ones for the frame.

    An output that holds no tags gets the matrix that its readers will assume.
    """
    transfer, primaries = codes.colour_space_to_codes(frame.encoding, frame.primaries, codes.TRANSFER_709)
    matrix = codes.MATRIX_2020 if frame.primaries == BT2020 else codes.MATRIX_709
    colour = VideoColour(transfer, primaries, matrix, matrix_tag=matrix, range=codes.LIMITED_RANGE)

    if source and source.colour.space == (frame.encoding, frame.primaries):
        if source.is_rgb or source.colour.matrix not in yuv.LUMA_SHARES:
            colour = replace(colour, transfer=source.colour.transfer, primaries=source.colour.primaries)
        elif frame.size == source.size:
            # An untagged video stays so at its own size: whatever a player assumed before, it assumes again.
            colour = source.colour
        else:
            colour = replace(source.colour, matrix_tag=source.colour.matrix)

    if not holds_tags:
        colour = replace(colour, matrix=assume_matrix(*frame.size), matrix_tag=codes.UNSPECIFIED)
    if pixel_format.is_rgb:
        return replace(colour, matrix_tag=codes.MATRIX_RGB, range=codes.FULL_RANGE)
    if pixel_format.name.startswith("yuvj"):  # A JPEG's, which has no other matrix.
        return replace(colour, matrix=codes.MATRIX_601_PAL, matrix_tag=codes.MATRIX_601_PAL, range=codes.FULL_RANGE)
    if len(pixel_format.components) < 3:  # Grey.
        return replace(colour, matrix_tag=codes.UNSPECIFIED, range=codes.FULL_RANGE)
    return colour


def state_siting(encoder: av.Codec, options: dict[str, str]) -> yuv.Siting:
    """Choose where chroma lies, unless the user's options do, and enter that among the options."""
    usual = "center" if encoder.canonical_name in CENTRED_CODECS else "left"
    name = options.setdefault("chroma_sample_location", usual)
    by_number = {str(number): siting for number, siting in enumerate(SITINGS.values(), 1)}
    return (SITINGS | by_number).get(name, SITINGS[usual])  # The encoder refuses a name that is not FFmpeg's.


def convert_for_encoder(
    pixels: Pixels, pixel_format: av.VideoFormat, colour: VideoColour, siting: yuv.Siting, reformatter: VideoReformatter
) -> av.VideoFrame:
    """Grey or RGB pixels, with any alpha, as a tagged frame in the encoder's format."""
    if len(pixel_format.components) > 1:
        pixels = av_frames.grey_to_rgb(pixels)
    if yuv.is_yuv(pixel_format):
        picture = yuv.rgb_to_frame(pixels, pixel_format, colour.matrix, colour.range, siting)
    else:
        picture = reformatter.reformat(
            av_frames.array_to_av_frame(pixels),
            format=pixel_format.name,
            dst_color_range=colour.range,
            interpolation=av_frames.EXACT_SCALING,
            threads=1,
        )
    picture.colorspace = colour.matrix_tag
    picture.color_trc = colour.transfer
    picture.color_primaries = colour.primaries
    return picture
