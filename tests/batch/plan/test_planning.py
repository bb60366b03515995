import os
from pathlib import Path

import pytest
from helpers import on_posix, seeded, slashed
from hypothesis import given
from hypothesis import strategies as st

from lumakit.batch.plan import identity, planner, recipes, templates
from lumakit.batch.plan.outputs import OutputNaming
from lumakit.errors import UsageError
from lumakit.io import numbering
from lumakit.ops.catalog import OPS
from lumakit.ops.declare import Step

NAMES = st.text("ab {}%d0.:é-stem", min_size=1, max_size=12)
pytestmark = pytest.mark.usefixtures("here")


def touch(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def plan(command, names, output=None, emit=(), recursive=False, exclude=(), **sides):
    steps = (Step(OPS[command], OPS[command].params()),)
    naming = OutputNaming(command, steps, recipes.choose_layers(steps, emit, OPS[command].emits), output, None)
    return planner.plan_jobs(names, naming, sides, recursive, exclude=exclude)


def plan_outputs(*arguments, **options):
    return [
        slashed(path)
        for job in plan(*arguments, **options)
        for target in job.targets
        for path in target.members or [target.path]
    ]


@pytest.mark.parametrize(
    ("command", "name", "output", "emit", "expected"),
    [
        ("lowlight", "d/a.JPG", None, "", ["d/a.lowlight.JPG"]),
        ("lowlight", "d/a.heic", "o/", "", ["o/a.jpg"]),
        ("lowlight", "a.exr", "o/", "", ["o/a.exr"]),
        ("lowlight", "a.avi", "o/", "", ["o/a.mp4"]),
        ("lowlight", "d/a.png", "{dir}/x/{stem}-b.{ext}", "", ["d/x/a-b.png"]),
        ("tonemap", "a.exr", None, "", ["a.tonemap.jpg"]),
        ("depth", "a.jpg", "o/", "", ["o/a.exr"]),
        ("photo3d", "a.jpg", "o/", "", ["o/a.mp4"]),
        ("skyrefine", "a.jpg", "o/", "matte", ["o/a.png"]),
        ("skyrefine", "a.jpg", "o/", "result,matte", ["o/a.result.jpg", "o/a.matte.png"]),
        ("skyrefine", "a.jpg", "{layer}/{stem}.tif", "cutout,matte", ["cutout/a.tif", "matte/a.tif"]),
        ("intrinsic", "a.jpg", None, "", [f"a.intrinsic.{layer}.png" for layer in ("albedo", "shading", "specular")]),
    ],
)
def test_names(command, name, output, emit, expected):
    assert plan_outputs(command, [name], output, [emit] if emit else []) == expected


def test_a_folder_passes_over_what_is_hidden_unknown_a_side_input_or_an_output():
    touch(
        "d/a.jpg",
        "d/.b.jpg",
        "d/c.txt",
        "d/a.lowlight.jpg",
        "d/a.haze.jpg",
        "d/a.z.png",
        "d/out/a.jpg",
        "d/sub/e.PNG",
        "d/sub/e.z.png",
    )
    jobs = plan("haze", ["d"], "d/out/", recursive=True, depth="{dir}/{stem}.z.png")
    assert [(slashed(job.sides["depth"].path), slashed(job.targets[0].path)) for job in jobs] == [
        ("d/a.z.png", "d/out/a.jpg"),
        ("d/sub/e.z.png", "d/out/sub/e.PNG"),
    ]


def test_a_side_folder_is_matched_by_stem_and_a_missing_one_fails_its_own_job():
    touch("d/a.jpg", "d/b.jpg", "maps/a.pfm")
    first, second = plan("haze", ["d"], "o/", depth="maps")
    assert slashed(first.sides["depth"].path) == "maps/a.pfm"
    assert slashed(second.problem) == "d/b.jpg: --depth maps has no file of the same name"


@pytest.mark.parametrize(
    ("names", "output", "emit", "expected"),
    [
        ("a.heic a.jpg b.heic", "o/", "", "o/a.heic.jpg o/a.jpg o/b.jpg"),
        ("a.dng a.heic", "o/", "", "o/a.dng.jpg o/a.heic.jpg"),
        ("a.heic a.jpg", None, "", "a.heic.skyrefine.jpg a.skyrefine.jpg"),
        ("a.png a.jpg", "{stem}-s.webp", "", "a.png-s.webp a.jpg-s.webp"),
        ("a.avi a.mp4", "{stem}/%d.png", "", "a.avi/%d.png a.mp4/%d.png"),
        ("a.png a.jpg", "o/", "result,matte", "o/a.result.png o/a.matte.png o/a.result.jpg o/a.jpg.matte.png"),
    ],
)
def test_names_that_collide_by_a_changed_extension_keep_the_old_one(names, output, emit, expected):
    assert plan_outputs("skyrefine", names.split(), output, [emit] if emit else []) == expected.split()


def test_results_that_kept_an_extension_are_known_as_results_and_as_side_inputs():
    touch("d/a.heic", "d/a.jpg", "d/a.heic.lowlight.jpg", "maps/a.heic.exr", "maps/a.exr")
    assert [slashed(job.sides["depth"].path) for job in plan("haze", ["d"], "o/", depth="maps")] == [
        "maps/a.heic.exr",
        "maps/a.exr",
    ]


def test_where_case_is_ignored_names_that_differ_only_in_it_collide(monkeypatch):
    monkeypatch.setattr(identity, "ignores_case", lambda _: False)
    assert plan_outputs("lowlight", ["a.JPG", "a.HEIC"], "o/") == ["o/a.JPG", "o/a.jpg"]
    monkeypatch.setattr(identity, "ignores_case", lambda _: True)
    assert plan_outputs("lowlight", ["a.JPG", "a.HEIC"], "o/") == ["o/a.JPG", "o/a.HEIC.jpg"]
    for names in (["d/a.png", "e/A.PNG"], ["d/\xe9.png", "e/e\u0301.png"]):
        with pytest.raises(UsageError, match="would be written there"):
            plan("lowlight", names, "o/")


def test_a_folder_ignores_case_if_a_name_is_found_in_a_spelling_that_it_does_not_list(here, monkeypatch):
    touch("d/a.png")
    os.mkdir("d/1")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "lexists", lambda path: path.endswith("a.png"))
        assert not identity.ignores_case(str(here / "d/1"))
        patch.setattr(os.path, "lexists", lambda path: path.lower().endswith("a.png"))
        assert identity.ignores_case(str(here / "d/1"))


def test_litter_is_passed_over_unless_it_is_named():
    touch("d/a.jpg", "d/@eaDir/a.jpg/thumb.jpg", "d/#recycle/b.jpg", "d/s/$RECYCLE.BIN/c.jpg", "d/@home/e.jpg")
    assert plan_outputs("lowlight", ["d"], "o/", recursive=True) == ["o/a.jpg", "o/@home/e.jpg"]
    assert plan_outputs("lowlight", ["d/#recycle"], "o/") == ["o/b.jpg"]


@pytest.mark.parametrize(
    ("pattern", "left"),
    [("*.gif", "a c e"), ("raw", "a b f e"), ("raw/", "a b f e"), ("s/*.png", "a b f c"), ("d", "a b f c e")],
)
def test_exclude_matches_from_the_right(pattern, left):
    touch("d/a.png", "d/b.gif", "d/raw/c.png", "d/s/e.png", "f.gif")
    jobs = plan("lowlight", ["d", "f.gif"], "o/", recursive=True, exclude=[pattern])
    assert {templates.file_stem(job.source.path) for job in jobs} == set(left.split())


def test_for_stabilize_a_folder_is_one_clip_in_natural_order():
    touch("t/10.jpg", "t/9.jpg")
    assert plan_outputs("stabilize", ["t"], "o/") == ["o/9.jpg", "o/10.jpg"]
    assert plan_outputs("stabilize", ["t"], "t.mp4") == ["t.mp4"]


@pytest.mark.parametrize(
    ("names", "output", "options", "cause"),
    [
        (["d"], "d/", {}, "it is an input"),
        (["d/a.png"], "hard.png", {}, "it is an input"),
        (["d/a.png"], "d/b.png", {"mask": "d/b.png"}, "it is an input"),
        (["d/1.png"], "d/%d.png", {}, "it is an input"),
        (["d"], "one.png", {}, "would be written there"),
        (["d/a.png"], "one.png", {"emit": ["matte,result"]}, "cannot go into one file"),
        (["d/a.png"], "{name}.png", {}, "unknown field"),
        (["d/a.png"], "a.jgp", {}, "cannot write .jgp"),
        (["d/a.png"], "-", {}, "needs --format"),
        (["d/a.png", "e/a.png"], "o/", {}, "a.png: both"),
    ],
)
def test_what_would_harm_a_file_or_makes_no_sense_is_refused_before_any_work(names, output, options, cause):
    touch("d/a.png", "d/b.png", "d/1.png")
    os.link("d/a.png", "hard.png")
    with pytest.raises(UsageError, match=cause):
        plan("skyrefine", names, output, **options)


@on_posix
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("a.png", "it is an input"),
        ("/dev/stderr", "standard error is for messages"),
        ("/dev/fd/999", "this file descriptor is not open"),
    ],
)
def test_a_link_is_refused_for_what_it_leads_to(target, cause):
    touch("a.png")
    os.symlink(target, "link.png")
    with pytest.raises(UsageError, match=cause):
        plan("skyrefine", ["a.png"], "link.png")
    with pytest.raises(UsageError, match="needs --format"):
        plan("skyrefine", ["a.png"], "/dev/stdout")


@seeded
@given(NAMES, NAMES)
def test_text_and_names_pass_through_a_template_unchanged(text, stem):
    assert templates.expand(templates.escape(text) + "/{stem}.{ext}", f"d/x{stem}.png", "jpg") == f"{text}/x{stem}.jpg"


@seeded
@given(NAMES, st.integers(0, 10**6))
def test_only_the_field_of_a_pattern_is_numbered(folder, number):
    assert slashed(numbering.frame_path(f"./{folder}/50%_%04d.png", number)) == f"./{folder}/50%_{number:04}.png"


TEMPLATE_PARTS = st.sampled_from(["{stem}", "{ext}", "{dir}", "{layer}", "%d", "%03d", ".png", *"{}%/.a-"])


@seeded
@given(st.lists(TEMPLATE_PARTS, max_size=6).map("".join), NAMES, st.sampled_from(["result", "result,matte"]))
def test_any_template_gives_each_output_a_file_of_its_own_or_is_refused(template, stem, emit):
    inputs = [f"d/x{stem}.png", f"d/x{stem}.heic", "d/y.png"]
    try:
        outputs = plan_outputs("skyrefine", inputs, f"./{template}", [emit])
    except UsageError:
        return
    assert len({*map(os.path.normpath, [*inputs, *outputs])}) == len(inputs) * (2 + emit.count(","))
