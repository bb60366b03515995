"""Where a video says that its chroma samples lie."""

import io
import re

import av

from lumakit.io.yuv import LEFT, Siting

# Matroska's ChromaSitingHorz and ChromaSitingVert. Each is 1 for on the first pixel, and 2 for halfway.
SITING_ELEMENTS = re.compile(rb"\x55\xb7\x81([\x01\x02])\x55\xb8\x81([\x01\x02])")


def read_siting(stream: av.VideoStream) -> Siting:
    """The tag of the stream or of its container. Without one, chroma is on the left, as players assume.

    PyAV 18 has no attribute for that tag, but passes it on to a copy of the stream, whose header spells it out.
    """
    header = io.BytesIO()
    try:
        with av.open(header, "w", format="matroska", container_options={"allow_raw_vfw": "1"}) as copy:
            copy.add_stream_from_template(stream, opaque=True)
            copy.start_encoding()
    except (av.FFmpegError, ValueError):
        return LEFT
    stated = SITING_ELEMENTS.search(header.getvalue())
    return Siting(*((ord(code) - 1) / 2 for code in stated.groups())) if stated else LEFT
