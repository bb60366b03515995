"""Build a photo's layers or its sheet once, in its style, and render that from each pose of the camera."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from lumakit.errors import LumakitError
from lumakit.ops import kernels
from lumakit.ops.analysis.depth import DepthFinder
from lumakit.ops.commands.photo3d.cameras import Projection, choose_crop, make_projection
from lumakit.ops.commands.photo3d.exports import attach_exports, cut_cards
from lumakit.ops.commands.photo3d.flat_layers import quantize_depth, separate_and_inpaint
from lumakit.ops.commands.photo3d.layering import LayeredImage, build_layers
from lumakit.ops.commands.photo3d.parallax import Parallax, ParallaxChooser
from lumakit.ops.commands.photo3d.params import Photo3d, Stereo
from lumakit.ops.commands.photo3d.paths import eye_poses, plan_poses
from lumakit.ops.commands.photo3d.renderer import LayerRenderer
from lumakit.ops.commands.photo3d.sheet import render_sheet, smooth_into_sheet
from lumakit.ops.commands.stylize.painter import Painter
from lumakit.ops.filters.colour import luma
from lumakit.ops.filters.pyramids import scale_size
from lumakit.ops.findings import DepthMap, Findings
from lumakit.ops.kernels.arrays import stack_planes, to_device_of
from lumakit.ops.kernels.deferred import Picture, compute
from lumakit.ops.kernels.maths import array_library
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Scene

# The largest denominator of a frame rate. NTSC's rates, such as 30000/1001, need this one.
MAX_RATE_DENOMINATOR = 1001


class Model(NamedTuple):
    """A photo in three dimensions. `cards` are its layers as RGBA from the back, and `render` gives a view of it."""

    parallax: Parallax
    layers: LayeredImage
    cards: Iterable[Array]
    render: Callable[[Projection], Picture]


def photo3d(scenes: Iterator[Scene], params: Photo3d) -> Iterator[Scene]:
    """Yield the frames of a camera move through each photo, or with `view` one new view of each input frame."""
    build_model = _build_as_published if params.method == "paper" else _build_relief
    depth_finder = DepthFinder(params)
    painter = Painter(params, depth_finder)
    eyes_by_frame = [eye_poses(pose, params.stereo) for pose in plan_poses(params)]
    all_eyes = [eye for eyes in eyes_by_frame for eye in eyes]
    chooser = ParallaxChooser(params, all_eyes, depth_finder.subject_finder)

    for source in scenes:
        scene = _prepare_scene(source, params)
        image = scene.deferred("srgb")
        chooser.shot_average.advance(image, float(scene.frame.duration), scene.moving)
        depth = depth_finder(scene, image)
        parallax, layers, cards, render = build_model(scene, painter.paint(scene, image), depth, chooser, params)
        scene = attach_exports(scene, layers, cards, parallax)
        if "result" not in scene.wanted:
            yield scene
            continue

        crop = 1 if params.is_single_view else choose_crop(all_eyes, parallax)
        for index, eyes in enumerate(eyes_by_frame):
            view = _combine_eyes([render(make_projection(eye, parallax, crop)) for eye in eyes], params.stereo)
            # Things have moved in a view, so a later step cannot use what was found in the photo.
            result = replace(scene.with_image(view, "srgb"), findings=Findings())
            yield result if params.is_single_view else _as_video_frame(result, index, params.fps)


def _build_as_published(
    scene: Scene, painting: Picture, depth: DepthMap, chooser: ParallaxChooser, params: Photo3d
) -> Model:
    """One flat layer for each even bin of depth (Shekhar, section 5.4)."""
    bins, depth = quantize_depth(depth, params.layers, chooser.shot_average)
    parallax = chooser.choose(scene, depth, fit_outlines=False)
    layers, cards = separate_and_inpaint(compute(painting), bins, parallax.nearness, params.layers, parallax.reach)
    return Model(parallax, layers, cards, LayerRenderer(layers, params.is_single_view, scene.frame.white).render)


def _build_relief(scene: Scene, painting: Picture, depth: DepthMap, chooser: ParallaxChooser, params: Photo3d) -> Model:
    """Each pixel keeps its own depth, in layers that tear apart at outlines or on one sheet that stretches there."""
    # The shipped network's outlines are too rough to tear along, unless the user wants the layers themselves.
    is_fit_to_tear = not depth.estimated or "layers" in scene.wanted
    if params.outlines == "tear" or (params.outlines == "auto" and is_fit_to_tear):
        # Stereo matching makes near things too wide, if anything.
        parallax = chooser.choose(scene, depth, fit_outlines=depth.kind != "pixels")
        layers = build_layers(painting, parallax.nearness, params.layers, parallax.reach)
        render = LayerRenderer(layers, params.is_single_view, scene.frame.white).render
        return Model(parallax, layers, cut_cards(layers, params.layers), render)

    parallax = chooser.choose(scene, depth, fit_outlines=False)
    sheet = smooth_into_sheet(parallax.nearness, parallax.reach)
    parallax = replace(parallax, nearness=kernels.resize(to_device_of(parallax.nearness, sheet), scene.size))
    layers = LayeredImage(compute(painting), parallax.nearness, hidden=[])
    render = partial(render_sheet, layers.planes, sheet, params.is_single_view)
    return Model(parallax, layers, cut_cards(layers, params.layers), render)


def _prepare_scene(scene: Scene, params: Photo3d) -> Scene:
    """Drop the alpha. For a camera move, also refuse a video and reduce the photo to the size of the output."""
    scene = replace(scene, alpha=None)
    if scene.moving and not params.is_single_view:
        raise LumakitError(
            "photo3d moves the camera only through a still photo; give --view to see a video from one new place"
        )
    if params.is_single_view or max(scene.size) <= params.size:
        return scene
    size = scale_size(scene.size, params.size / max(scene.size))
    return replace(scene, picture=kernels.resize(scene.picture, size), findings=scene.findings.resize(size))


def _combine_eyes(views: list[Picture], stereo: Stereo) -> Picture:
    """Make one RGB picture from the views that were rendered at `eye_poses`."""
    if stereo == "none":
        return views[0]
    left, right = map(compute, views)
    if stereo == "anaglyph":
        # The red channel gets the left view's grey, since pure reds would otherwise reach one eye only.
        return stack_planes(luma(left), right[1:])
    return array_library(left).concatenate([left, right], 2)


def _as_video_frame(scene: Scene, index: int, fps: float) -> Scene:
    """Give a view its time. Only the first frame carries the scene's extra outputs, so they are written once."""
    duration = 1 / Fraction(fps).limit_denominator(MAX_RATE_DENOMINATOR)
    frame = replace(scene.frame, time=index * duration, duration=duration)
    return replace(scene, frame=frame, moving=True, layers=scene.layers if index == 0 else {})
