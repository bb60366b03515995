import pytest
import yaml
from helpers import seeded
from hypothesis import given
from hypothesis import strategies as st

from lumakit.configs import documents, settings
from lumakit.configs.preset_files import PIPELINES, list_built_in
from lumakit.configs.validation import validate
from lumakit.errors import UsageError
from lumakit.ops.catalog import OPS

CLEAN = "# réglage\nhaze:\n  absorption: 0.001\n  depth_kind: distance\n"


@pytest.fixture
def loaded(here):
    def load(data, command="haze"):
        (here / "p.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return settings.build_step(OPS[command], ["p.yaml"], {}).params

    return load


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("depth_kind: distance", "Depth-Kind: Distance").replace("haze", "HAZE"),
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("0.001", '"0.001"'),
        "version: 1\n" + CLEAN,
        "defocus: &shared {depth_kind: distance}\nhaze:\n  <<: *shared\n  absorption: 0.001",
    ],
)
def test_presets_as_people_save_them(loaded, data):
    assert loaded(data) == OPS["haze"].params(absorption=0.001, depth_kind="distance")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("haze:\n\tblur: 1", "p.yaml:2: there is a tab"),
        ("haze:\n  blur: 0,5", "p.yaml:2: blur '0,5': it has a decimal comma; write 0.5"),
        ("haze: {blur: 0,5}", "p.yaml:1: .*decimal comma"),
        ("haze:\n  blur: 1\n  Blur: 2", "p.yaml:3: 'Blur' is repeated"),
        ("haze:\n  blur: on", "p.yaml:2: blur 'on': must be a number"),
        ("haze:\n  blur: .nan", "p.yaml:2: blur"),
        ("haze:\n  blurr: 1", "p.yaml:2: unknown key 'blurr'; did you mean 'blur'"),
        ("haze:\n  airlight: #ffffff", "p.yaml:2: airlight: .*in quotes"),
        ("haze:\n  airlight: blurple", "p.yaml:2: airlight 'blurple': it is not a colour"),
        ("hase:\n  blur: 1", "p.yaml:1: unknown command 'hase'; did you mean 'haze'"),
        ("lowlight:\n  strength: 1", "no settings for haze"),
        ("version: 2\nhaze:", "p.yaml:1: format version 2"),
        ("version:\nhaze:", "p.yaml:1: version: it has no value; write 'version: 1'"),
        ("version: one\nhaze:", "p.yaml:1: format version one is not 1; write 'version: 1'"),
        ('haze: "\\UFFFFFFFF"', "p.yaml: not valid YAML"),
        ("haze: &a [*a]", "contains itself"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)), "aliases"),
        pytest.param("haze:\n" + "#" * 1_000_000, "over the limit of 1 MB", id="large"),
    ],
)
def test_a_fault_is_named_with_its_line(loaded, text, message):
    with pytest.raises(UsageError, match=message):
        loaded(text)


@pytest.mark.parametrize("pipeline", ["p.yaml", "sub/p.yaml"])
def test_a_steps_preset_with_a_folder_is_a_file_even_if_a_built_in_one_has_its_name(here, pipeline):
    (here / "sub").mkdir()
    (here / pipeline).with_name("fog").write_text("haze: {absorption: 0.123}")
    (here / pipeline).write_text("- haze: {preset: ./fog}\n- haze: {preset: fog}")
    assert [step.params.absorption for step in settings.load_pipeline(pipeline, (), {})] == [0.123, 0.9]


def test_a_built_in_name_is_found_in_any_letter_case_unless_a_file_is_spelled_so(here):
    mist = settings.build_step(OPS["haze"], ["mist"], {})
    (here / "work").mkdir()
    (here / "work/p.yaml").write_text("- haze: {preset: MIST}")
    assert settings.load_pipeline("work/p.yaml", (), {}) == [mist] == [settings.build_step(OPS["haze"], ["Mist"], {})]
    assert settings.load_pipeline("NIGHT", (), {}) == settings.load_pipeline("night", (), {})
    (here / "work/MIST").write_text("haze: {blur: 7}")
    assert settings.load_pipeline("work/p.yaml", (), {})[0].params.blur == 7


def test_a_colour_of_digits_stays_a_colour(loaded):
    assert loaded("haze:\n  airlight: 001100").airlight == "001100"


def test_later_presets_win_and_flags_win_over_all():
    op = OPS["haze"]
    params = settings.build_step(op, ["smog", "fog"], settings.flags_to_entries(op.params, {"blur": "3"})).params
    assert (params.airlight, params.absorption, params.blur) == ("b5a58a", 0.9, 3)


@pytest.mark.parametrize("name", list_built_in(PIPELINES))
def test_a_built_in_pipeline_prints_as_itself(name, here):
    steps = settings.load_pipeline(name, (), {})
    (here / "p.yaml").write_text(settings.steps_to_yaml(steps, as_pipeline=True))
    assert settings.load_pipeline("p.yaml", (), {}) == steps


@seeded
@given(st.binary(max_size=60) | st.text("haze:blur -\n\t[]{},&*a!?#'\"<1.", max_size=60).map(str.encode))
def test_any_bytes_parse_or_give_one_line(data):
    try:
        entries = documents.parse(data, "p").as_mapping("commands")
        for entry in entries.values():
            validate(OPS["haze"].params, entry.as_mapping("settings"))
    except UsageError as error:
        assert str(error).startswith("p")


@seeded
@given(st.floats(0, 20), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_any_number_survives(value, encoding):
    entries = documents.parse(yaml.safe_dump({"absorption": value}).encode(encoding), "p").as_mapping("")
    assert validate(OPS["haze"].params, entries).absorption == value


ODD_VALUES = st.recursive(
    st.sampled_from([None, "", "auto", "fog", "1", "-1", "0,5", "1,2,3", "2x2", "1e999", "nan", "²", "no", "#", "\0"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["time", "<<", "1"]), inner, max_size=2)
    ),
    max_leaves=4,
)
ODD_STEPS = st.sampled_from(list(OPS)).flatmap(
    lambda name: st.dictionaries(
        st.sampled_from([*OPS[name].params.model_fields, "preset"]), ODD_VALUES, min_size=1, max_size=2
    ).map(lambda entries: {name: entries})
)


@seeded
@given(step=ODD_STEPS)
def test_any_values_in_a_pipeline_are_refused_or_print_as_themselves(tmp_path_factory, step):
    path = tmp_path_factory.getbasetemp() / "odd.yaml"
    path.write_text(yaml.safe_dump([step]))
    try:
        steps = settings.load_pipeline(str(path), (), {})
    except UsageError:
        return
    path.write_text(settings.steps_to_yaml(steps, as_pipeline=True))
    assert settings.load_pipeline(str(path), (), {}) == steps
