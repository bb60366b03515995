"""The layered depth image in forms that other programs render: cards for a compositor, and layers for a web page."""

from collections.abc import Iterable, Iterator

from lumakit.ops.commands.photo3d.layering import LayeredImage
from lumakit.ops.commands.photo3d.parallax import Parallax
from lumakit.ops.kernels.arrays import full_like, stack_planes
from lumakit.ops.kernels.deferred import compute
from lumakit.ops.kernels.maths import array_library, where
from lumakit.ops.kernels.types import Array
from lumakit.ops.scene import Layer, Scene

# Nearness is capped just under 1, so that the nearest pixels fall inside the last band.
LAST_BAND_NEARNESS = 0.9999


def attach_exports(scene: Scene, layers: LayeredImage, cards: Iterable[Array], parallax: Parallax) -> Scene:
    """Add the outputs "layers" and "page" to the scene, if they are wanted. The first is made of `cards`."""
    stack = array_library(layers.nearness).stack
    if "layers" in scene.wanted:
        scene = scene.with_layers(layers=Layer(stack(list(cards)), "srgb"))
    if "page" in scene.wanted:
        pictures = [_encode_for_page(colours, nearness, parallax) for colours, nearness in _compute_layers(layers)]
        scene = scene.with_layers(page=Layer(stack(pictures), "srgb", measured=True))
    return scene


def _compute_layers(layers: LayeredImage) -> Iterator[tuple[Array, Array]]:
    """Yield the display-encoded RGB and the nearness of the photo's layer, and then of the hidden ones."""
    yield layers.planes[:3], layers.nearness
    for layer in layers.hidden:
        yield compute(layer.whole()), compute(layer.nearness)


def cut_cards(layers: LayeredImage, count: int) -> Iterator[Array]:
    """Yield as RGBA all that lies in each of `count` even bands of nearness, from the back, once it is asked for."""
    photo, *hidden_layers = _compute_layers(layers)
    for band in range(count):
        card, alpha = layers.planes[:3], full_like(layers.nearness, 0)
        for colours, nearness in (*hidden_layers, photo):
            position = nearness.clip(-1, LAST_BAND_NEARNESS) * count
            in_band = (position >= band) & (position < band + 1)
            card = where(in_band, colours, card)
            alpha = where(in_band, 1, alpha)
        yield stack_planes(card, alpha)


def _encode_for_page(colours: Array, nearness: Array, parallax: Parallax) -> Array:
    """Return RGBA, with alpha 0 where the layer is absent.

    Elsewhere alpha is a half plus twice the pixel's shift, as a share of the long side. The page's shader undoes this.
    """
    swing_share = parallax.swing / max(parallax.size)
    encoded_shift = 0.5 + 2 * swing_share * (nearness - parallax.focus)
    return stack_planes(colours, where(nearness < 0, 0, encoded_shift))
