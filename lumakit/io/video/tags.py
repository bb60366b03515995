"""A video's tags, such as its title, date, place and timecode."""

import re
from collections.abc import Mapping
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream

# A tag that is not UTF-8 keeps its bytes. PyAV 18 has to be asked for that, and later versions take no such argument.
KEEP_TAG_BYTES: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
# These describe the old file, and the muxer writes its own. The timecode goes with the picture's track.
STALE_TAGS = (
    "major_brand", "minor_version", "compatible_brands", "encoder", "duration", "timecode",
    "operational_pattern_ul", "uid", "generation_uid",
)  # fmt: skip
# FFmpeg has a box for each of these in both MP4 and MOV. The name may end in a language, as in location-eng.
TAG_WITH_OWN_BOX = re.compile(r"(title|artist|album|date|comment|genre|copyright|location|creation_time)(-[a-z]{3})?")
# It has boxes for these too, by container.
FURTHER_TAGS_WITH_OWN_BOX = {
    "mov": {"author", "description", "keywords", "make", "model"},
    "mp4": {
        "album_artist", "compilation", "composer", "description", "disc", "episode_id", "episode_sort",
        "gapless_playback", "grouping", "hd_video", "keywords", "lyrics", "media_type", "network", "season_number",
        "show", "synopsis", "tmpo", "track",
    },
}  # fmt: skip
TRACK_TAGS = ("language", "title")


def read_file_tags(container: InputContainer) -> dict[str, str]:
    """The tags of the whole file that still hold after an edit."""
    return {_restore_case(key): value for key, value in container.metadata.items() if key.lower() not in STALE_TAGS}


def _restore_case(key: str) -> str:
    """Matroska stores names in capitals, but QuickTime's readers know them only as Apple spells them."""
    return key.lower().replace("iso6709", "ISO6709") if key.isupper() else key


def select_quicktime_keys(tags: Mapping[str, str], container: str) -> dict[str, str]:
    """The tags that FFmpeg would leave out of MP4 or MOV. There are none for other containers."""
    if container not in FURTHER_TAGS_WITH_OWN_BOX:
        return {}
    further = FURTHER_TAGS_WITH_OWN_BOX[container]
    return {key: value for key, value in tags.items() if key not in further and not TAG_WITH_OWN_BOX.fullmatch(key)}


def read_track_tags(stream: Stream) -> dict[str, str]:
    return {key: value for key, value in stream.metadata.items() if key in TRACK_TAGS}


def read_timecode(container: InputContainer) -> str | None:
    """The first frame's timecode, which containers keep with the picture, in a track of its own or with the file."""
    for tags in (*(stream.metadata for stream in container.streams), container.metadata):
        if timecode := tags.get("timecode") or tags.get("TIMECODE"):
            return timecode
    return None
