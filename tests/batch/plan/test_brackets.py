import os
import re
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from hdr_helpers import EXPOSURES, SCENE, plan, process, save_exposure, stops_off
from helpers import listing, refused, rows, run, slashed
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import IFDRational

import lumakit
from lumakit.batch.schedule.cluster import _make_portable

pytestmark = pytest.mark.usefixtures("here")
THUMBNAIL = SCENE[::20, ::20]


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True, parents=True)
        Path(name).touch()


def stems(jobs):
    return sorted("+".join(Path(path).stem for path in job.source.files) for job in jobs)


def save_bracket(folder="in"):
    return [save_exposure(f"{folder}/{index}.jpg", exposure) for index, exposure in enumerate(EXPOSURES)]


def test_runs_follow_natural_order_and_keep_to_their_folder_and_kind():
    touch(*(f"in/{n}.jpg" for n in range(8, 12)), "in/8.nef", "in/9.nef", "in/9b.mp4", "in/sub/a.png", "in/sub/b.png")
    jobs = plan("tonemap", ["in"], "out/", brackets=2)
    assert stems(jobs) == ["10+11", "8+9", "8+9", "9b", "a+b"]
    outputs = sorted(job.targets[0].path for job in jobs)
    assert list(map(slashed, outputs)) == ["out/10.jpg", "out/8.jpg", "out/8.nef.jpg", "out/9b.mp4", "out/sub/a.png"]


@pytest.mark.parametrize("names", [["10.jpg", "11.jpg", "8.jpg", "9.jpg"], ["%d.jpg"]])
def test_named_files_and_patterns_are_grouped_too(names):
    touch("8.jpg", "9.jpg", "10.jpg", "11.jpg")
    assert stems(plan("tonemap", names, "out/", brackets=2)) == ["10+11", "8+9"]


def test_a_folder_that_does_not_divide_fails_by_itself_and_names_its_files():
    touch(*(f"a/{n}.jpg" for n in range(4)), *(f"b/x{n}.jpg" for n in range(3)))
    bad, good = plan("tonemap", ["a", "b"], "out/", brackets=3)
    assert slashed(bad.problem).startswith("a/0.jpg, 1.jpg, 2.jpg, 3.jpg: 4 pictures do not divide into brackets of 3")
    assert good.problem is None


@pytest.mark.parametrize("extension", ["jpg", "png", "webp", "tif"])
def test_auto_tells_brackets_from_lone_photos_and_bursts(extension):
    def metered(bias):
        return {Tag.ExposureMode: 0, Tag.ExposureBiasValue: IFDRational(bias)}

    shots = {
        "a": [(1, 0), (0.25, 0), (4, 1)],
        "b": [(1, 1), (0.25, 2), (4, 2), (16, 3)],  # It follows at once.
        "c": [(8, 10)],
        "d": [(1, 20), (1, 20), (1.25, 21)],
        "e": [(1, 30, metered(0)), (4, 31, metered(0))],
        "f": [(1, 40, metered(0)), (4, 40, metered(2))],
        "g": [(1, 50, {Tag.FocalLength: 24}), (4, 50, {Tag.FocalLength: 70})],
    }
    for letter, series in shots.items():
        for index, shot in enumerate(series):
            path = save_exposure(f"in/{letter}{index}.jpg", *shot, scene=THUMBNAIL)
            if extension != "jpg":
                assert process("lowlight", path, path.replace("jpg", extension), params={"strength": 0}) is None
                os.remove(path)
    touch("in/h.jpg")
    brackets = [stem for stem in stems(plan("tonemap", ["in"], "out/", brackets="auto")) if "+" in stem]
    assert brackets == ["a0+a1+a2", "b0+b1+b2+b3", "f0+f1"]


@pytest.mark.parametrize("extension", ["exr", "tif"])
def test_the_radiance_of_a_bracket_is_linear_and_follows_exif(extension):
    save_bracket()
    assert process("tonemap", "in", f"a.{extension}", emit="radiance", brackets=3) is None
    assert stops_off(lumakit.read(f"a.{extension}"), SCENE).mean() < 0.06


def merge_raw_files(light, stated_sixtieths):
    """The files are exposed for 1, 5 and 30 sixtieths of a second, whatever their EXIF states."""
    pytest.importorskip("rawpy")
    Path("in").mkdir()
    for true, stated in zip((1, 5, 30), stated_sixtieths, strict=True):
        tags = [
            (Tag.DNGVersion, "B", 4, (1, 4, 0, 0)),
            (Tag.CFARepeatPatternDim, "H", 2, (2, 2)),
            (33422, "B", 4, (0, 1, 1, 2)),  # CFAPattern: red, green, green, blue.
            (Tag.WhiteLevel, "H", 1, 16000),
            (Tag.ExposureTime, "2I", 1, (stated, 60)),
        ]
        counts = np.uint16(16000 * (light * true).clip(0, 1))
        tifffile.imwrite(f"in/{true}.dng", counts, photometric="cfa", extratags=tags)
    assert process("tonemap", "in", "a.exr", emit="radiance", brackets=3) is None
    return lumakit.read("a.exr")[..., 1] / 5


def test_a_raw_file_whose_brightest_pixel_is_near_white_is_not_scaled_up():
    smooth = cv2.GaussianBlur(SCENE[..., 1], (0, 0), 2)  # So that demosaicing loses nothing.
    light = 0.8 * smooth / smooth.max()
    assert np.median(np.abs(np.log2(merge_raw_files(light, (1, 5, 30)) / light))) < 0.03


def test_raw_files_take_their_exposures_from_exif(caplog):
    caplog.set_level("INFO", "lumakit")
    merge_raw_files(SCENE[..., 1] / 8, (1, 6, 40))
    shortest, _, longest = map(float, re.findall(r"[-+]\d\.\d", caplog.text))
    assert longest - shortest == pytest.approx(np.log2(40), abs=0.1)


def test_the_radiance_of_a_lone_photo_is_its_linear_light():
    lumakit.write("a.png", np.full((8, 8, 3), 188, np.uint8))
    assert plan("tonemap", ["a.png"], None, emit="radiance")[0].targets[0].path == "a.tonemap.exr"
    process("tonemap", "a.png", "a.tif", emit="radiance")
    np.testing.assert_allclose(lumakit.read("a.tif"), 0.503, atol=0.001)


def test_mixed_sizes_and_damage_name_the_file():
    save_bracket()
    save_exposure("in/2.jpg", 6, scene=THUMBNAIL)
    assert "in/1.jpg is 300x200, in/2.jpg is 15x10" in slashed(process("tonemap", "in", "out/", brackets=3))
    Path("in/1.jpg").write_bytes(b"")
    assert "in/1.jpg: the file is empty" in slashed(process("tonemap", "in", "out/", brackets=3))
    assert listing("out") == []


def test_a_bracket_is_one_job_that_depends_on_all_its_files():
    save_bracket()

    def update():
        run("tonemap", "in", "--brackets", 3, "-o", "out/", "--update", "--report", "r", "--depfile", "d")
        return [(row["input"], row["outputs"], row["status"]) for row in rows("r")]

    assert update() == [(os.path.normpath("in/0.jpg"), [os.path.normpath("out/0.jpg")], "done")]
    assert Path("d").read_text().startswith("out/0.jpg: in/0.jpg in/1.jpg in/2.jpg\n")
    assert update()[0][2] == "skipped"
    os.utime("in/2.jpg", (1, 1))
    assert update()[0][2] == "done"


def test_a_cluster_gets_all_of_a_brackets_files_by_absolute_paths():
    paths = save_bracket()
    (job,) = plan("tonemap", ["in"], "out/", brackets=3)
    assert _make_portable(job).input_files == list(map(os.path.abspath, paths))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("tonemap", "a.jpg", "--brackets", "0"), "such as 3, or auto"),
        (("run", "night", "a.jpg", "--brackets", "3"), "needs a tonemap step"),
        (("tonemap", "a.exr", "--gain-map", "-o", "a.png"), "only a JPEG"),
    ],
)
def test_wrong_flags_are_refused(arguments, words):
    assert words in refused(*arguments, code=2)
