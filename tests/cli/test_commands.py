"""The installed command, as a user meets it."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import listing, load, load_video, on_posix, psnr, refused, rows, run, save, save_video

import lumakit
from lumakit.ops.catalog import OPS

pytestmark = pytest.mark.usefixtures("inbox")


def test_a_tree_is_mirrored_in_silence_and_equals_the_api(stage):
    save("in/día 1/c.JPG", stage.photo)
    done = run("lowlight", "in", "-r", "-o", "out/", "--strength", 0.7)
    assert (done.stdout, done.stderr, listing("out")) == (b"", b"", ["a.png", "b.png", "día 1/c.JPG"])
    assert np.array_equal(load("out/a.png"), lumakit.lowlight(load("in/a.png"), strength=0.7))


@on_posix
def test_a_bad_file_is_named_and_the_rest_are_done():
    Path("in/0\n.png").write_bytes(Path("in/a.png").read_bytes()[:900])
    assert refused("lowlight", "in", "--report", "r.jsonl") == "lumakit: in/0\\n.png: the file is damaged or cut off"
    assert sorted(row["status"] for row in rows("r.jsonl")) == ["done", "done", "failed"]
    assert list(rows("r.jsonl")[0]) == ["input", "outputs", "status", "seconds", "device", "error"]
    assert run("lowlight", "in", "--dry-run").stdout.decode().count("lowlight.png") == 3
    assert b"Traceback" in run("lowlight", "missing.png", "-v", code=1).stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["lowlight"], "no input"),
        (["lowlihgt", "in"], "lowlight"),
        (["lowlight", "in", "--strenght", "1"], "--strength"),
        (["lowlight", "in", "--strength", "3"], "--strength: '3': must be less than or equal to 2"),
        (["lowlight", "in", "--preset", "fsat"], "did you mean 'fast'"),
        (["lowlight", "in", "--preset", "fog"], "no settings for lowlight"),
        (["defocus", "in", "--preset", "fog"], "no settings for defocus; no built-in preset has any"),
        (["lowlight", "in", "--report", "in/a.png"], "it is an input"),
        (["lowlight", "in", "--device", "gpu"], "choose from"),
        (["lowlight", "in", "--sweep", "strenght=1"], "did you mean 'strength'"),
        (["colorize", "in"], "needs --hints"),
        (["defocus", "in", "--focus", "0.5"], "wrong number of parts"),
        (["run", "nihgt", "in"], "did you mean 'night'"),
        (["measure", "psnr", "in"], "needs --reference"),
    ],
)
def test_bad_usage_is_one_line_and_exit_code_2(arguments, cause):
    assert cause in refused(*arguments, code=2)
    assert listing() == ["in/a.png", "in/b.png"]


def test_an_empty_folder_is_success_and_standard_input_goes_to_standard_output():
    Path("empty").mkdir()
    run("lowlight", "empty")
    done = run("lowlight", "-", "-o", "-", "--format", "png", stdin=Path("in/a.png").read_bytes())
    Path("a.png").write_bytes(done.stdout)
    assert np.array_equal(load("a.png"), lumakit.lowlight(load("in/a.png")))


def test_print_config_compare_sweep_and_max_size():
    config = yaml.safe_load(run("lowlight", "-p", "fast", "--strength", 0.5, "--print-config").stdout)["lowlight"]
    assert (config["method"], config["strength"]) == ("single", 0.5)
    run("lowlight", "in/a.png", "--compare", "-o", "c.png")
    assert np.array_equal(load("c.png"), np.hstack([load("in/a.png"), lumakit.lowlight(load("in/a.png"))]))
    run("lowlight", "in/a.png", "--sweep", "strength=0,0.5,1", "--max-size", 64, "-o", "s.png")
    cells = np.hsplit(load("s.png"), 3)
    assert cells[0].shape == (48 + 16, 64, 3)
    assert cells[0][:48].mean() < cells[1][:48].mean() < cells[2][:48].mean()
    assert not np.array_equal(cells[0][48:], cells[1][48:])


def test_help_version_completion_presets_and_doctor():
    overview = run("--help").stdout.decode()
    assert all(name in overview for name in (*OPS, "run", "measure", "presets", "models", "doctor"))
    assert "does not remove haze" in overview
    assert "not remove camera shake" in overview
    assert run("--version").stdout.decode() == f"lumakit {lumakit.__version__}{os.linesep}"
    words = {"_LUMAKIT_COMPLETE": "complete_bash", "COMP_WORDS": "lumakit haze --preset sm", "COMP_CWORD": "3"}
    assert run(env=os.environ | words).stdout.split() == [b"smog"]
    assert b"fog" in run("presets").stdout
    assert yaml.safe_load(run("presets", "show", "detection").stdout)["lowlight"]["gamma"] == 0.6
    assert all(word in run("doctor").stdout for word in (b"device", b"threads", b"h264", b"scene.onnx"))


def test_a_pipeline_is_its_steps_in_order_and_finds_depth_once(stage):
    Path("p.yaml").write_text("steps:\n- lowlight\n- haze: {preset: smog, blur: 0}\n- defocus: {focus: [0.5, 0.6]}\n")
    np.save("d.npy", stage.distance)
    told = run("run", "p.yaml", "in/a.png", "--depth", "d.npy", "-o", "b.png", "-v").stderr
    hazed = lumakit.haze(lumakit.lowlight(load("in/a.png") / 255), depth=stage.distance, preset="smog", blur=0)
    assert psnr(load("b.png"), lumakit.defocus(hazed, depth=stage.distance, focus=(0.5, 0.6))) > 50
    assert told.count(b"the map is taken as") == 1


def test_stabilize_in_the_same_pass(stage, random):
    still = stage.photo // 8
    save_video("v.mkv", [np.uint8(np.clip(still + random.normal(0, 2, still.shape), 0, 255)) for _ in range(8)])
    changes = []
    for flags in ((), ("--stabilize",)):
        run("lowlight", "v.mkv", "-p", "fast", "--codec", "ffv1", "-o", "b.mkv", *flags)
        changes.append(np.abs(np.diff(np.stack(load_video("b.mkv")) / 1, axis=0)).mean())
    assert changes[1] < 0.5 * changes[0]


def test_measure_prints_a_table_or_json():
    for name in "ab":
        save(f"out/{name}.bmp", load(f"in/{name}.png") + np.uint8(51))
    words = run("measure", "psnr,dssim", "out", "--reference", "in").stdout.decode().split()
    # Every value is off by 51/255 = 0.2, and -20 log10(0.2) is 13.979.
    assert words[:5] == ["FILE", "PSNR", "DSSIM", os.path.join("out", "a.bmp"), "13.979"]
    figures = json.loads(run("measure", "matte", "out/a.bmp", "--reference", "in/a.png", "--json").stdout)
    assert list(figures["mean"]) == ["iou", "mcr", "rmse", "mae", "bl", "jsd"]
    assert figures["results"][0]["mae"] == pytest.approx(0.2)


@pytest.mark.parametrize("name", ["v.mp4", "v.webm", "v.gif", "v.webp", "f/%02d.jpg"])
def test_photo3d_outputs(name, stage):
    np.save("d.npy", stage.distance)
    run("photo3d", save("a.png", stage.photo), "--depth", "d.npy", "--seconds", 0.5, "--fps", 10, "-o", name)
    if name == "v.webp":
        from PIL import Image

        with Image.open(name) as image:
            assert image.n_frames == 5
    else:
        assert len(load_video(name)) == 5


def test_photo3d_layers_are_numbered_pictures():
    run("photo3d", "in/a.png", "--layers", 3, "--emit", "layers,result", "--seconds", 0.1, "-o", "out/")
    assert listing("out") == ["a.layers.0.png", "a.layers.1.png", "a.layers.2.png", "a.result.mp4"]
