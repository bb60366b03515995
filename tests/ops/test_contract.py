"""What every op in the catalog must do."""

import copy
import logging
import pickle
import re
from unittest import mock

import numpy as np
import pytest
import yaml

import lumakit
from lumakit.cli.doctor import MIN_AGREEING_SHARE, difference_in_codes
from lumakit.cli.sample_scene import SampleScene, every_call, usual_call
from lumakit.configs import settings
from lumakit.configs.preset_files import list_presets
from lumakit.configs.validation import list_choices
from lumakit.ops.catalog import OPS

SAMPLE = SampleScene.draw(96, 128)
CALLS = [
    pytest.param(name, image, arguments, id=f"{name}-{label}") for name, label, image, arguments in every_call(SAMPLE)
]


def list_layers(result):
    return list(result.values()) if isinstance(result, dict) else [result]


@pytest.mark.parametrize(("name", "image", "arguments"), CALLS)
def test_back_ends_agree_and_leave_their_input_alone(name, image, arguments, cuda):
    before = copy.deepcopy((image, arguments))
    on_cpu = getattr(lumakit, name)(image, device="cpu", **arguments)
    on_torch = getattr(lumakit, name)(image, device="cuda", **arguments)
    assert cuda.total() >= 2
    np.testing.assert_equal((image, arguments), before)
    assert all(np.isfinite(layer).all() for layer in list_layers(on_cpu))
    # The back ends differ only in rounding, which can tip a value over to the next 8-bit code. A rare value may go one
    # further, where an op amplifies that. Anything more is a visible speck, and so a fault, however few pixels have it.
    difference = difference_in_codes(on_cpu, on_torch)
    assert (difference <= 1).mean() > 0.999
    assert difference.max() <= 2


@pytest.mark.parametrize("name", [name for name, op in OPS.items() if op.frames == "each"])
def test_back_ends_agree_on_video(name, cuda):
    image, arguments = usual_call(name, SAMPLE)
    clip = [np.roll(image, shift, axis=1) for shift in range(3)]
    needed = {key: value for key, value in arguments.items() if key in ("hints", "preset")}
    results = [getattr(lumakit, name)(clip, device=device, **needed) for device in ("cpu", "cuda")]
    assert (difference_in_codes(*results) <= 1).mean() > MIN_AGREEING_SHARE


@pytest.mark.parametrize(("name", "image", "arguments"), CALLS)
def test_bands_leave_no_trace(name, image, arguments, request):
    whole = getattr(lumakit, name)(image, device="cpu", **arguments)
    request.getfixturevalue("small_bands")
    in_bands = getattr(lumakit, name)(image, device="cpu", **arguments)
    assert difference_in_codes(whole, in_bands).max() <= 1


@pytest.mark.parametrize("name", OPS)
def test_the_same_input_gives_the_same_output(name):
    image, arguments = usual_call(name, SAMPLE)
    np.testing.assert_equal(*(getattr(lumakit, name)(image, **arguments) for _ in range(2)))


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (7, 2), (33, 47)])
@pytest.mark.parametrize("name", OPS)
def test_tiny_flat_black_and_grey_pictures(name, size, device, random):
    rgba = random.random((*size, 4), np.float32)
    grey = rgba[..., 0]
    flat = [np.full((*size, 3), level, np.float32) for level in (0, 0.2, 1)]
    stroke = np.zeros((4, 4, 4), np.uint8)
    stroke[0, 0] = 200, 30, 30, 255
    extras = {"colorize": {"hints": stroke}, "photo3d": {"seconds": 0.07}, "material": {"preset": "wet"}}
    for image in (rgba, grey, *flat):
        given = [image, image, image] if name == "stabilize" else image
        result = getattr(lumakit, name)(
            given, device=device, emit=["result", *OPS[name].layers], **extras.get(name, {})
        )
        assert all(np.isfinite(layer).all() for layer in list_layers(result))
        picture = list_layers(result)[0]
        assert (picture[0] if OPS[name].frames != "each" else picture).shape[:2] == size


@pytest.mark.parametrize("name", OPS)
def test_nan_and_infinity_stay_out_of_the_result(name):
    image, arguments = usual_call(name, SAMPLE)
    image = np.array(image, np.float32) / (1 if name == "tonemap" else 255)
    image.reshape(-1)[[500, 4000, 9000, 9500]] = np.nan, np.inf, -np.inf, -3
    assert all(np.isfinite(layer).all() for layer in list_layers(getattr(lumakit, name)(image, **arguments)))


KEYFRAMES = [{"position": (1, 0, 0)}, {"position": (-1, 1, 0)}]
DEPTH_WITH_HOLE = SAMPLE.distance.copy()
DEPTH_WITH_HOLE[55:70, 35:55] = 0  # Across the edge of the ball.
# Another value for each parameter that the rules in `list_other_values` do not suit.
OTHER_VALUES = {
    "fusion_exponents": (2, 0, 1),
    "restraint": (0.5,), "gamma": (0.5,), "solve_size": 48, "darken": 2, "contrast": 2, "denoise": 3, "sky_balance": 1,
    "depth_kind": "disparity", "focus": (0.5, 0.05), "airlight": "red", "visibility": 10, "light": (0.1, 0.1),
    "colour": "teal", "passes": [{"gain": 2}], "style": ("pencil",), "keyframes": KEYFRAMES, "seconds": 0.2,
    "view": (1, 1), "size": 64, "memory": 0.1, "foresight": 0, "pull": 0.1, "strictness": 50_000, "grid": "2x2",
    "blades": 3, "depth_scale": 0.1, "hints_kind": "colours", "layers": 2, "window": 1, "margin": 16, "threshold": 1,
    "segments": "depth", "reach": 64, "edge": 0.3, "iterations": 4, "brush": (2,), "lines": (0.5,), "grain": (0.5,),
}  # fmt: skip
# The input or the output that a parameter needs before it makes a difference.
NEEDS = {
    "field_of_view": {"emit": "normals"},
    "margin": {"mask": np.roll(SAMPLE.sky, -2, 0)},
    "texture_size": {"texture": SAMPLE.photo},
    "highlights": {
        "focus": (0.5, 0.05),
        "image": np.where(SAMPLE.photo[..., 1:2] > 145, 255, SAMPLE.photo // 4).astype(np.uint8),
    },
    "tint": {"replace": SAMPLE.photo[::-1]},
    "clear_near": {"depth": 1 / SAMPLE.distance, "depth_kind": "disparity"},
    "glow": {"depth": 1 / SAMPLE.distance, "depth_kind": "disparity"},
    "drift": {"image": SAMPLE.clip()},
    "holes": {"depth": DEPTH_WITH_HOLE},
    "window": {"guide": None},
    "unevenness": {"guide": None},
    "depth_kind": {"depth": SAMPLE.distance, "depth_kind": "distance", "emit": "preview"},
    "depth_scale": {"depth": 1 / SAMPLE.distance, "depth_kind": "auto", "emit": "preview"},
    "layers": {"emit": "layers"},
    "threshold": {"image": np.uint8(np.pad([[255]], 20, constant_values=150))},
}
# The settings under which a parameter works that has no effect by default.
WAKES = {
    "rotation": {"blades": 3},
    "fusion_exponents": {"method": "fusion"},
    **{key: {"method": "slices"} for key in ("least_pull", "noticeable", "pull_blur")},
    "drift": {"patchy": 1},
    "seed": {"patchy": 1, "style": "watercolour"},
    "light": {"shafts": 1},
    "segments": {"style": "oil,pencil"},
    **{key: {"style": "watercolour"} for key in ("brush", "lines", "grain", "region")},
    **{key: {"style": "oil,pencil", "segments": "depth"} for key in ("depth_kind", "depth_scale")},
}


def call_in_which_it_matters(name, key):
    """The arguments, with the input as "image", under which the parameter `key` has something to do."""
    op = OPS[name]
    image, arguments = usual_call(name, SAMPLE)
    accepted = {*op.params.model_fields, *op.sides, "image"}
    needs = NEEDS.get(key, {})
    fitting = {
        need: value for need, value in needs.items() if need in accepted or (need == "emit" and value in op.layers)
    }
    return {"image": image} | arguments | fitting


def settle(name, arguments):
    """The parameters that a call's preset and arguments come to."""
    op = OPS[name]
    flags = {key: value for key, value in arguments.items() if key in op.params.model_fields}
    return settings.build_step(op, arguments["preset"], settings.flags_to_entries(op.params, flags)).params


def is_declared_idle(key, params):
    return any(key in names for names, _ in params.without_effect())


def list_other_values(name, key, arguments):
    params = settle(name, arguments)
    current = getattr(params, key)
    choices = list_choices(type(params).model_fields[key].annotation)
    if key in OTHER_VALUES:
        candidates = [OTHER_VALUES[key], type(params).model_fields[key].default, *choices]
    elif choices:
        candidates = reversed(choices)
    elif isinstance(current, bool):
        candidates = [not current]
    elif isinstance(current, int) and current < 20:
        candidates = [current + 1]
    else:
        candidates = [current / 2 if current else 0.5]
    return [value for value in candidates if settle(name, arguments | {key: value}) != params]


class Trials:
    """Tries changes to an op's parameters. Most start from the same call, which is made only once."""

    def __init__(self, name, presets):
        self.name = name
        self.presets = presets
        self.outcomes = {}

    def run(self, arguments):
        """Return a call's layers, and the words of its warnings that something has no effect."""
        call = pickle.dumps(arguments)
        if call not in self.outcomes:
            with mock.patch.object(logging.Logger, "warning") as warn:
                layers = list_layers(getattr(lumakit, self.name)(**arguments))
            messages = [text % tuple(values) for (text, *values), _ in warn.call_args_list]
            named = " ".join(re.findall(r": ([\w, ]+) ha(?:s|ve) no effect", " ".join(messages)))
            self.outcomes[call] = layers, re.findall(r"\w+", named)
        return self.outcomes[call]

    def judge(self, key, other_settings):
        """Give a parameter other values, and return "works", "reported", "ignored" or "misreported"."""
        before = call_in_which_it_matters(self.name, key) | {"preset": self.presets} | other_settings
        usual_layers, _ = self.run(before)
        for value in list_other_values(self.name, key, before):
            layers, reported = self.run(before | {key: value})
            if not all(map(np.array_equal, usual_layers, layers)):
                return (
                    "misreported" if key in reported and is_declared_idle(key, settle(self.name, before)) else "works"
                )
            if key in reported:
                return "reported"
        return "ignored"


@pytest.mark.parametrize(
    ("name", "preset"), [(name, preset) for name, op in OPS.items() for preset in (None, *list_presets(op))]
)
def test_each_parameter_changes_the_result_or_is_reported(name, preset):
    trials = Trials(name, [preset] if preset else [])
    fields = OPS[name].params.model_fields
    verdicts = {key: trials.judge(key, {}) for key in fields}
    assert {key: verdict for key, verdict in verdicts.items() if verdict not in ("works", "reported")} == {}
    if preset is None:
        # A report is no excuse for a parameter that never works.
        for key in (key for key in fields if verdicts[key] == "reported"):
            assert (
                trials.judge(key, {other: value for other, value in WAKES[key].items() if other in fields}) == "works"
            ), key


@pytest.mark.parametrize("name", OPS)
def test_printed_settings_are_a_preset_that_equals_the_flags(name, tmp_path):
    op = OPS[name]
    flags = {key: OTHER_VALUES[key] for key in op.params.model_fields if key in OTHER_VALUES}
    step = settings.build_step(op, (), settings.flags_to_entries(op.params, flags))
    (tmp_path / "all.yaml").write_text(text := settings.steps_to_yaml([step], as_pipeline=False))
    assert set(yaml.safe_load(text)[name]) == set(op.params.model_fields)
    assert settings.build_step(op, [str(tmp_path / "all.yaml")], {}) == step


@pytest.mark.parametrize("name", OPS)
def test_every_parameter_says_what_it_does(name):
    assert all(field.description.endswith(".") for field in OPS[name].params.model_fields.values())
