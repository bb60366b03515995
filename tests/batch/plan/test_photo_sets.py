"""Time-lapses and brackets survive what cameras do to names, tags, exposures and times."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hdr_helpers import EXPOSURES, SCENE, plan, process, save_exposure, shoot, stops_off
from helpers import save
from PIL import Image
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import IFDRational
from raw_helpers import make_dng, to_counts

import lumakit
from lumakit.batch.plan.inputs import SideMatcher, SourceSearch
from lumakit.batch.plan.rollover import order_as_shot
from lumakit.io.clips import open_clip
from lumakit.io.settings import ReadSettings
from lumakit.roles import SideInput

pytestmark = pytest.mark.usefixtures("here")
THUMBNAIL = SCENE[::20, ::20]


def find_brackets(shots, length="auto"):
    """Each shot is its name, its exposure in hundredths of a second, and the second at which it was taken."""
    for name, *shot in shots:
        save_exposure(f"in/{name}.jpg", *shot, scene=THUMBNAIL)
    return [[Path(path).stem for path in job.source.files] for job in plan("tonemap", ["in"], "out/", brackets=length)]


@pytest.mark.parametrize(
    "names",
    [
        ["IMG_9998", "IMG_9999", "IMG_0001", "IMG_0002"],
        ["DSC_0998", "DSC_0999", "DSC_0001"],
        ["P5019999", "P5010001", "P5020002"],
        ["IMG_0001", "IMG_0002", "IMG_9998", "IMG_9999"],
        ["A_9999", "A_0001", "B_0005", "notes"],
    ],
)
def test_the_times_decide_whether_the_counter_rolled_over(names):
    paths = [save_exposure(f"{name}.jpg", 1, second, scene=THUMBNAIL) for second, name in enumerate(names)]
    assert order_as_shot(sorted(paths)) == paths


def test_a_clip_and_its_side_input_are_in_the_order_of_shooting():
    numbers = (998, 999, 1)
    paths = tuple(
        save_exposure(f"in/{number:03}.jpg", 1, second, scene=THUMBNAIL) for second, number in enumerate(numbers)
    )
    maps = tuple(save(f"maps/{number:03}.png", np.zeros((2, 2, 3), np.uint8)) for number in numbers)
    folder, pattern = SourceSearch(None, False, folders_are_clips=True).find_sources(["in", "in/%03d.jpg"])
    side = SideMatcher(SideInput.DEPTH, "maps/%03d.png").match(pattern.source)
    for source, expected in ((folder.source, paths), (pattern.source, paths), (side, maps)):
        assert list(map(Path, source.members)) == list(map(Path, expected))
    assert pattern.source.numbers == numbers


def test_without_times_only_the_ends_of_the_counter_show_a_rollover():
    assert order_as_shot(["0000.png", "0001.png", "9999.png"]) == ["9999.png", "0000.png", "0001.png"]
    assert order_as_shot(["0001.png", "5000.png"]) == ["0001.png", "5000.png"]


def test_ordinary_numbers_are_ordered_without_numpy():
    save_exposure("001.jpg", 1, scene=THUMBNAIL)
    code = "import sys; from lumakit.batch.plan.rollover import *; order_as_shot(['001.jpg', '090.jpg']); "
    subprocess.run([sys.executable, "-c", code + "sys.exit('numpy' in sys.modules)"], check=True)


@pytest.mark.parametrize("length", [3, "auto"])
def test_a_bracket_reaches_across_the_rollover(length):
    names = ["9996", "9997", "9998", "9999", "0001", "0002"]
    shots = zip(names, [1, 0.25, 4] * 2, [0, 0, 0, 9, 9, 9], strict=True)
    assert find_brackets(shots, length) == [names[:3], names[3:]]


@pytest.mark.parametrize(
    ("exposures", "lengths"),
    [
        ([4, 1, 1, 16, 64], [5]),
        ([1, 1, 4, 16, 64] * 2, [5, 5]),
        ([16, 4, 16] * 2, [3, 3]),
        ([1, 4, 16] * 2, [3, 3]),
        ([4, 1, 16, 4], [3, 1]),
        ([1, 1, 1, 1, 1, 1, 1, 4, 16], [1, 1, 1, 1, 1, 1, 3]),
    ],
)
def test_equal_exposures_at_the_shutters_limit(exposures, lengths):
    shots = [(index, exposure, 0) for index, exposure in enumerate(exposures)]
    assert list(map(len, find_brackets(shots))) == lengths


def test_the_compensation_tells_a_limit_from_a_photo_taken_again():
    steps = [(1, -4), (1, -2), (4, 0), (16, 2), (16, 2)]
    shots = [(index, time, 0, {Tag.ExposureBiasValue: IFDRational(bias)}) for index, (time, bias) in enumerate(steps)]
    assert list(map(len, find_brackets(shots))) == [4, 1]


def test_a_dark_frame_after_each_long_exposure_is_no_pause():
    shots = [(0, 400, 0), (1, 1600, 9), (2, 100, 42), (3, 25, 50)]
    assert list(map(len, find_brackets(shots))) == [3, 1]


def save_turned(path, pixels, orientation):
    exif = Image.Exif()
    exif[Tag.Orientation] = orientation
    return save(path, np.ascontiguousarray(pixels), exif=exif.tobytes())


def test_a_time_lapse_keeps_its_first_orientation_unless_the_camera_turned(photo, caplog):
    stored = [(photo, 6), (photo, 1), (photo, 8), (photo, 3), (photo[::-1, ::-1], 8), (np.rot90(photo, -1), 1)]
    paths = [save_turned(f"{index}.png", *picture) for index, picture in enumerate(stored)]
    with open_clip("clip", paths, ReadSettings()) as clip:
        np.testing.assert_array_equal([frame.pixels for frame in clip.frames], [np.rot90(photo, -1)] * 6)
    assert [record.args[0] for record in caplog.records] == paths[1:4]


def test_a_bracket_takes_the_orientation_of_most_of_its_exposures():
    for first_tag in (1, 3, 6):
        for index, (exposure, tag) in enumerate(zip(EXPOSURES, (first_tag, 1, 1), strict=True)):
            save_turned(f"in/{index}.png", shoot(SCENE[::2, ::2], exposure), tag)
        assert process("tonemap", "in", f"{first_tag}.exr", emit="radiance", brackets=3) is None
        np.testing.assert_array_equal(lumakit.read(f"{first_tag}.exr"), lumakit.read("1.exr"))


def test_a_dngs_stated_exposure_clips_nothing_before_tone_mapping():
    pytest.importorskip("rawpy")
    Path("in").mkdir()
    for index, exposure in enumerate(EXPOSURES):
        Path(f"in/{index}.dng").write_bytes(make_dng(to_counts(SCENE * exposure), {Tag.BaselineExposure: 2.0}))
    for source, options in (("in", {"brackets": 3}), ("in/0.dng", {})):
        assert process("tonemap", source, "a.exr", emit="radiance", **options) is None
        assert np.percentile(stops_off(lumakit.read("a.exr"), SCENE), 99) < 0.1
