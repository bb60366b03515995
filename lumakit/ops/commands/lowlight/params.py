from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lumakit.ops.declare import NoEffect, Params, param

Positive = Annotated[float, Field(gt=0, le=100)]
Exponent = Annotated[float, Field(ge=0, le=2)]


class Lowlight(Params):
    """Brighten dark photos and video, and remove their noise.

    The exposure is chosen for each picture. A well-lit one is left alone, and a backlit one has its shadows lifted.
    """

    strength: float = param(1.0, "How much to brighten. At 0 nothing changes, and 1 is what the picture needs.", 0, 2)
    brightness: float = param(
        0.5, "Roughly the mean brightness that a dark picture gets, with white at 1. A night stays darker.", 0.1, 0.8
    )
    denoise: float = param(
        1.0, "How much noise to remove. 1 suits the noise that is measured, and 0 keeps it all.", 0, 4
    )
    method: Literal["local", "single", "fusion"] = param(
        "local",
        "How shadows are lifted. local goes by the light around each pixel, which keeps contrast. single goes by "
        "the pixel alone, which is faster. fusion blends several exposures.",
    )
    adaptive: Literal["linear", "square", "exp", "tan"] = param(
        "linear",
        "The curve that limits the gain in the dark. tan hides the most noise, and square gives the most contrast.",
    )
    restraint: tuple[Positive, ...] | None = param(
        None,
        "Set the exposure yourself, with one value for each exposure. Less is brighter. This is the paper's alpha.",
    )
    gamma: tuple[Positive, ...] | None = param(
        None, "The power to which each exposure is raised. Below 1, the picture gets brighter and paler."
    )
    detail: float = param(
        0.0,
        "Take fine detail out before brightening, and add it back times this. At 0 it is brightened with the rest.",
        0,
        4,
    )
    fusion_exponents: tuple[Exponent, Exponent, Exponent] = param(
        (1.0, 1.0, 1.0),
        "How much fusion favours contrast, saturation and good exposure. Each is from 0 to 2.",
        expert=True,
    )

    @model_validator(mode="after")
    def _check_exposure_counts(self) -> Self:
        counts = {len(values) for values in (self.restraint, self.gamma) if values is not None}
        if 0 in counts or len(counts - {1}) > 1:
            raise ValueError(
                "restraint and gamma must have the same number of values, unless one of them has a single value"
            )
        return self

    @property
    def idle(self) -> bool:
        return self.strength == 0

    def without_effect(self) -> Iterator[NoEffect]:
        if self.restraint:
            yield NoEffect(("brightness",), "while restraint is given")
        if self.method != "fusion":
            yield NoEffect(("fusion_exponents",), f"with method {self.method}")
        elif self.restraint and len(self.restraint) == len(self.gamma or (1,)) == 1:
            yield NoEffect(("fusion_exponents",), "with a single exposure")
