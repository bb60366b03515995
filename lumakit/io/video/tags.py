"""A video's tags, such as its title, date, place and timecode."""

import re
from collections.abc import Mapping
from typing import Any

import av
from av.container import InputContainer, OutputContainer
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
# These tags of a track describe its old coding, its statistics or its place in the old file.
STALE_TRACK_TAG = re.compile(
    r"handler_name|vendor_id|creation_time|bps|number_of_\w+|_statistics_\w+|variant_bitrate|encoder_\w+"
    r"|alpha_mode|stereo_mode|rotate|filename|mimetype|file_package_\w+|track_name|reel_umid"
)
LANGUAGE_SUFFIX = re.compile(r"-[a-z]{3}$")


def read_file_tags(container: InputContainer) -> dict[str, str]:
    """The tags of the whole file that still hold after an edit."""
    tags = container.metadata.items()
    return {_restore_case(key): value for key, value in tags if _to_plain_name(key) not in STALE_TAGS}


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
    """The tags of a track that still hold. FFmpeg writes a title as MP4's name, but does not read that as a title."""
    return {
        "title" if key == "name" else key: value
        for key, value in stream.metadata.items()
        if _to_plain_name(key) not in STALE_TAGS and not STALE_TRACK_TAG.fullmatch(_to_plain_name(key))
    }


def _to_plain_name(key: str) -> str:
    """Containers change a name's case and its spaces, and add or drop a language."""
    return LANGUAGE_SUFFIX.sub("", key.lower().replace(" ", "_"))


def list_tag_names(container: InputContainer | OutputContainer) -> set[str]:
    """The plain names of the tags that say something, in a file and all its tracks."""
    tags = [*container.metadata.items(), *(tag for stream in container.streams for tag in stream.metadata.items())]
    names = {_to_plain_name(key) for key, value in tags if value.strip() not in ("", "und")}
    return {"title" if name == "name" else name for name in names}


def read_timecode(container: InputContainer) -> str | None:
    """The first frame's timecode, which containers keep with the picture, in a track of its own or with the file."""
    for tags in (*(stream.metadata for stream in container.streams), container.metadata):
        if timecode := tags.get("timecode") or tags.get("TIMECODE"):
            return timecode
    return None
