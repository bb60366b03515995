"""One output of a job that is under way: the format it can really hold, its sink, and the frames it gets."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from lumakit.batch.jobs import STANDARD_STREAM, Recipe, Target
from lumakit.batch.process.chain import frame_to_scene
from lumakit.batch.process.contact_sheets import make_contact_sheet
from lumakit.batch.process.gain_maps import attach_gain_map
from lumakit.batch.process.rendering import is_stack, render_layer, split_stack
from lumakit.errors import FileError
from lumakit.frame import BT709, Frame, Loss
from lumakit.io import formats, sinks
from lumakit.io.clips import Clip
from lumakit.io.colour_codes import HDR_ENCODINGS
from lumakit.io.formats import Format
from lumakit.io.image import losses
from lumakit.io.video.codecs import find_capacity, is_intermediate
from lumakit.ops.scene import Scene
from lumakit.roles import EMBEDDED_VIEWS

log = logging.getLogger(__name__)


def _narrow_video_format(container: Format, recipe: Recipe, source: Frame) -> Format:
    """Return what the codec can hold of this source. tonemap and photo3d get 8 bits, except in a codec for editing."""
    is_hdr = source.encoding in HDR_ENCODINGS
    capacity = find_capacity(container.name, recipe.files.write_settings(threads=0), is_hdr)
    renders_anew = any(step.animates or step.op.takes_linear for step in recipe.steps)
    deep = is_intermediate(recipe.files.codec, container.name) or not renders_anew
    would_band = is_hdr and source.pixels.itemsize > 1 and not capacity.depth
    hdr = deep and capacity.tags and not would_band
    return replace(container, alpha=container.alpha and capacity.alpha, deep=deep, hdr=hdr)


class Output:
    def __init__(self, target: Target, recipe: Recipe, clip: Clip) -> None:
        self.target = target
        self.recipe = recipe
        self.clip = clip
        self.format = formats.OUTPUTS[target.extension]
        self._has_seen_first_frame = False
        self._has_lost_alpha = False
        if self._is_animation() and not self.is_video:
            self.format = replace(self.format, deep=False, hdr=False, profile=False)

    @property
    def is_video(self) -> bool:
        return self.format.motion == "always"

    @property
    def layer(self) -> str:
        """The layer that the ops must make for it. A web page is built from one of its own."""
        return "page" if self.format.name == "html" else self.target.layer

    def _holds_several_frames(self) -> bool:
        """A PNG file is animated only where the input was."""
        if self.format.name == "png":
            return self.clip.kind == "animation"
        return self.format.motion != "never"

    def _is_animation(self) -> bool:
        is_one_file = not (self.target.numbered or self.target.members)
        has_several_frames = self.clip.kind != "still" or self.recipe.animates
        return is_one_file and has_several_frames and self._holds_several_frames()

    def open_sink(self, opener: sinks.Opener, threads: int, carry_tracks: bool, stack: ExitStack) -> sinks.Sink:
        """Return the function that takes this output's frames. The file is finished when `stack` closes."""
        target = self.target
        settings = self.recipe.files.write_settings(threads)
        if self.format.name == "html":
            if not self.recipe.animates:
                raise FileError(target.path, "only photo3d writes a page, and not with --view; choose another format")
            return stack.enter_context(sinks.open_page_sink(target.path, self.clip.name, settings, opener))
        if target.numbered or target.members:
            if self.is_video:
                raise FileError(target.path, "numbered files must be pictures; use an extension such as .png")
            return sinks.numbered_pictures_sink(self._name_frame, self.format, settings, opener)
        if self.is_video or self._is_animation():
            sink = sinks.open_clip_sink(target.path, self.format, settings, opener, self.clip, carry_tracks)
            return stack.enter_context(sink)
        is_still = self.clip.kind == "still" and not self.recipe.animates
        # On standard output, the pictures of a video may follow one another.
        if is_still or (target.path == STANDARD_STREAM and self.clip.kind != "animation"):
            return sinks.numbered_pictures_sink(target.frame_path, self.format, settings, opener)
        return sinks.single_picture_sink(target.path, self.format, settings, opener)

    def _name_frame(self, index: int) -> str:
        """A frame that is named after its input keeps that name, though earlier ones were skipped."""
        return self.target.frame_path(self.clip.find_member_index(index) if self.target.members else index)

    def _adapt_to_first_frame(self, first: Scene) -> None:
        """Narrow a video's format to what its codec holds of this source, and warn of what is lost."""
        self._has_seen_first_frame = True
        if self.is_video:
            self.format = _narrow_video_format(self.format, self.recipe, first.frame)
        if self.layer == "result":
            self._warn_of_video_losses(first)

    def _warn_of_video_losses(self, first: Scene) -> None:
        name, video = self.clip.name, self.clip.video
        if self.is_video and not self.format.hdr and first.is_hdr:
            remedy = ".mkv with --codec ffv1 keeps it"
            log.warning("%s: this video cannot hold HDR, so highlights are rolled off; %s", name, remedy)
        elif self.is_video and not self.format.hdr and first.primaries != BT709 and not first.is_tone_mapped:
            log.warning("%s: this video cannot hold wide colours, so they become BT.709; .mkv keeps them", name)
        if video and not self.is_video:
            lost = ["sound"] if video.container.streams.audio else []
            if video.pixel_shape != 1:
                lost.append("pixel shape")
            if lost:
                log.warning("%s: pictures cannot hold its %s; a video such as .mkv can", name, " or ".join(lost))

    def _warn_of_lost_alpha(self, scene: Scene) -> None:
        """Many videos and animations have an alpha channel that is opaque throughout, which is no loss."""
        if self._has_lost_alpha or scene.alpha is None or self.format.alpha or float(scene.alpha.min()) >= 1:
            return
        self._has_lost_alpha = True
        log.warning(
            "%s: this video cannot hold alpha, so transparent parts turn white; .mov with --codec prores keeps it",
            self.clip.name,
        )

    def _find_used_parts(self, scene: Scene, written: Frame) -> set[Loss]:
        """What the input held beside its frame that has gone into this output after all."""
        used = set()
        if written.gain_map or (scene.frame.gain_map and self.recipe.takes_linear):
            used.add(Loss.GAIN_MAP)
        if self.layer != "result" and not scene.sides.keys().isdisjoint(EMBEDDED_VIEWS):
            used.add(Loss.PICTURES)
        return used

    def _warn_of_picture_losses(self, scene: Scene, written: Frame) -> None:
        """Each picture of a sequence has metadata of its own, so every frame is looked at."""
        name = self.clip.name
        is_the_picture = self.layer == "result"
        unused = replace(
            scene.frame.metadata, losses=scene.frame.metadata.losses - self._find_used_parts(scene, written)
        )
        losses.warn_of_unread_parts(unused, name, self.recipe.files.strip, is_the_picture)
        if is_the_picture:
            is_still = not (self.is_video or self._is_animation())
            losses.warn_of_unwritten_metadata(written.metadata, name, self.format, is_still)
            if not self.is_video:
                losses.warn_of_flattening(scene.frame, written, name, scene.is_hdr)

    def render_frames(self, variants: Sequence[Scene]) -> list[Frame]:
        """Render one moment. That is usually one frame, which may be a contact sheet of all the variants."""
        first = variants[0]
        preview = self.recipe.preview
        if not self._has_seen_first_frame:
            self._adapt_to_first_frame(first)
        if self.is_video and self.layer == "result":
            self._warn_of_lost_alpha(first)
        if self.layer not in ("result", *first.layers):
            return []  # photo3d's layers come with its first frame only.
        if is_stack(first, self.layer):
            return [self._render(scene, self.layer, self.format) for scene in split_stack(first, self.layer)]
        frames = [self._render(scene, self.layer, self.format) for scene in variants]
        if self.layer == "result":
            frames[0] = attach_gain_map(frames[0], first, self.recipe, self.format, self.clip.name)
        self._warn_of_picture_losses(first, frames[0])
        labels = list(self.recipe.variants)
        if preview.compare:
            frames.insert(0, self._render_original(first, beside=frames[0]))
            labels.insert(0, "")
        if len(frames) > 1 or preview.sweep:
            return [make_contact_sheet(frames, labels)]
        return frames

    def _render_original(self, scene: Scene, beside: Frame) -> Frame:
        """Render a scene's input for `--compare`. It stays HDR only if the result `beside` it did."""
        original = frame_to_scene(scene.frame, scene.device, max_size=self.recipe.preview.max_size)
        keeps_hdr = self.format.hdr and beside.encoding == scene.frame.encoding
        return self._render(original, "result", replace(self.format, hdr=keeps_hdr))

    def _render(self, scene: Scene, layer: str, output_format: Format) -> Frame:
        # libultrahdr does not read a grey picture with a gain map.
        adds_colour = self.recipe.hdr.gain_map or any(step.op.adds_colour for step in self.recipe.steps)
        return render_layer(scene, layer, output_format, adds_colour, self.recipe.files.strip)
