"""The colour of a video that is written: choosing its tags, and converting pixels to match them."""

from dataclasses import replace

import av
from av.video.reformatter import VideoReformatter

from lumakit.frame import BT2020, Frame, Pixels
from lumakit.io import av_frames, yuv420
from lumakit.io import colour_codes as codes
from lumakit.io.video.source import SourcePicture, VideoColour, assume_matrix

# The matrices that can be written, with swscale's code for each. It has one code for both kinds of BT.601.
SWSCALE_MATRICES = {
    codes.MATRIX_709: 1,
    codes.MATRIX_FCC: 4,
    codes.MATRIX_601_PAL: 5,
    codes.MATRIX_601: 5,
    codes.MATRIX_240M: 7,
    codes.MATRIX_2020: 9,
}
# In these codecs, a stream that says nothing else has each chroma sample on the left of its pixels, not between them.
LEFT_SITED_CODECS = ("h264", "hevc", "mpeg2video", "mpeg4")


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
        if source.is_rgb or source.colour.matrix not in SWSCALE_MATRICES:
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
    if len(pixel_format.components) < 3:  # Grey.
        return replace(colour, matrix_tag=codes.UNSPECIFIED, range=codes.FULL_RANGE)
    return colour


def convert_for_encoder(
    pixels: Pixels, encoder: av.VideoCodecContext, colour: VideoColour, reformatter: VideoReformatter
) -> av.VideoFrame:
    """Grey or RGB pixels, with any alpha, as a tagged frame in the encoder's format."""
    pixel_format = encoder.format
    assert pixel_format is not None
    if len(pixel_format.components) > 1:
        pixels = av_frames.grey_to_rgb(pixels)
    if yuv420.has_whole_blocks(pixel_format, pixels.shape) and pixels.shape[2] == 3:
        siting = yuv420.LEFT if encoder.codec.canonical_name in LEFT_SITED_CODECS else yuv420.CENTRED
        picture = yuv420.rgb_to_frame(pixels, pixel_format, colour.matrix, colour.range, siting)
    elif av_frames.needs_own_matrix(pixel_format, colour.range):
        picture = av_frames.rgb_to_yuv16_frame(pixels, colour.matrix, colour.range, av_frames.bit_depth(pixel_format))
    else:
        picture = av_frames.array_to_av_frame(pixels)

    swscale_applies_matrix = picture.format.is_rgb and not pixel_format.is_rgb
    picture = reformatter.reformat(
        picture,
        format=pixel_format.name,
        dst_colorspace=SWSCALE_MATRICES[colour.matrix] if swscale_applies_matrix else None,
        dst_color_range=colour.range,
        interpolation=av_frames.EXACT_SCALING,
        threads=1,
    )
    picture.colorspace = colour.matrix_tag
    picture.color_trc = colour.transfer
    picture.color_primaries = colour.primaries
    return picture
