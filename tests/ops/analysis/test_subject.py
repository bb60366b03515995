"""What is made of the shipped network's answer, on made-up answers."""

import numpy as np
import pytest

from lumakit.frame import BT709, Frame
from lumakit.ops import kernels
from lumakit.ops.analysis.depth_estimate import find_surfaces, normalize_disparity
from lumakit.ops.analysis.depth_refinement import DepthSolver
from lumakit.ops.analysis.subject import SubjectFinder
from lumakit.ops.findings import Findings, SceneEstimate
from lumakit.ops.scene import Scene

SIZE = (120, 176)
BODY = np.s_[40:100, 60:110]


def draw(background, *parts):
    """A plane of one value, with others in some parts. Those are pairs of a slice and its value."""
    plane = np.full(SIZE, background, np.float32)
    for part, value in parts:
        plane[part] = value
    return plane


def test_doubts_about_the_subject_are_settled_by_colour_depth_and_sureness():
    sleeve, ear, bush = np.s_[60:80, 110:120], np.s_[30:40, 70:78], np.s_[10:30, 140:170]
    colours = np.stack([draw(0.2, (BODY, 0.8), (sleeve, 0.8), (bush, 0.8)), draw(0.3), draw(0.3)])
    disparity = draw(0.1, (BODY, 1), (ear, 0.6))
    subject = draw(0.01, (BODY, 0.98), (sleeve, 0.4), (bush, 0.6))
    findings = Findings(estimate=SceneEstimate(colours, disparity, subject, sky=draw(0)))
    scene = Scene(colours, "srgb", BT709, Frame(np.moveaxis(colours, 0, 2)), findings=findings)
    found = SubjectFinder().find_roughly(scene, colours)
    assert found[70, 115] > 0.6
    assert found[35, 74] > 0.9
    assert found[bush].max() == 0


def test_no_part_of_the_subject_falls_away_and_a_thin_one_keeps_its_depth():
    arm, hat = np.s_[60:63, 110:150], np.s_[30:40, 80:90]
    subject = draw(0, (BODY, 1), (arm, 1), (hat, 1))
    disparity = draw(0.1, (BODY, 0.7), (arm, 1), (hat, 0.2))
    _, figure = find_surfaces(np.stack([subject] * 3), disparity, subject, draw(0), DepthSolver())
    assert figure[61, 140] == pytest.approx(1, abs=0.02)
    assert figure[34, 85] == pytest.approx(0.7, abs=0.05)


def test_the_grounds_soft_steps_are_drawn_to_the_photos_edges():
    truth = draw(0.1, (BODY, 0.9))
    small = kernels.resize(truth, (17, 25))
    ground, _ = find_surfaces(np.stack([truth] * 3), small, draw(0), draw(0), DepthSolver())
    assert np.abs(ground - truth).mean() < 0.6 * np.abs(kernels.resize(small, SIZE) - truth).mean()


def test_stray_pixels_do_not_set_the_scale_of_disparity_and_a_small_far_thing_does():
    disparity = draw(5, (BODY, 7), (np.s_[:10, :10], 3), (np.s_[-1, :5], 90), (np.s_[-1, -5:], -90))
    assert normalize_disparity(disparity)[[5, 20, 70], [5, 20, 80]] == pytest.approx([0, 0.5, 1])
