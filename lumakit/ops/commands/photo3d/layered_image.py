"""A layered depth image: the photo with its depth, and the layers that are hidden behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lumakit.ops.kernels.deferred import Picture
from lumakit.ops.kernels.types import Array

# The nearness of a layer where it is absent.
ABSENT = -1


class HiddenLayer(NamedTuple):
    """`nearness` is a plane in 0..1, and ABSENT where the layer has nothing.

    Its display-encoded RGB is worked out only when it is asked for. `sample(places)` gives it at some places, as a
    cubic `kernels.warp` would, and `whole()` gives it everywhere.
    """

    nearness: Picture
    sample: Callable[[Array], Array]
    whole: Callable[[], Picture]


@dataclass(frozen=True)
class LayeredImage:
    """`planes` are the photo's display-encoded RGB and its rim, which is 1 on background that moves with a near thing.

    They are kept together so that one warp samples them all. A sheet has no rim, and so only three planes.
    `nearness` is the photo's own, in 0..1.
    """

    planes: Array
    nearness: Array
    hidden: list[HiddenLayer]
