"""The ADMM solver for  min ½‖s − b‖² + λ1‖∇b‖₁ + λ2‖∇(s − b)‖₀  (Liang et al. 2018, supplement).

s is the picture and b its base. c1 and c2 stand for ∇b and ∇(s − b). u1 and u2 are their duals divided by the
penalty ρ, which keeps them small however far ρ grows. Borders reflect, so the linear step is a cosine transform.
"""

import cv2
import numpy as np

from lumakit.ops import kernels
from lumakit.ops.kernels.arrays import full_like, pad_to, pixel_coordinates, size_of, to_device_of
from lumakit.ops.kernels.fuse import Stencil, pixelwise
from lumakit.ops.kernels.maths import clip, where
from lumakit.ops.kernels.types import Array, Neighbours, Value, Values

# The ρ that a warm start begins with. The first shrinkage takes λ1/ρ off each edge, so a large ρ leaves edges sharp.
WARM_PENALTY = 32.0
# It also softens the hard threshold into a ramp, which is this share of it wide. At a sheer step, rounding tips some
# gradients over, and two devices give pictures that are several codes apart.
WARM_RAMP = 0.2
# Thresholds and a growth so large that c1, c2 and the duals all come out as 0, which is the published start.
COLD_START = (1e9, 1e9, 1e9)
# The solver's state is six planes: u1, u2 and the target gradient across, and then the same three down.
STATE_PLANES = 6
TARGET_ACROSS = 2
TARGET_DOWN = 5


def _shrink_axis(db: Value, ds: Value, u1: Value, u2: Value, thresholds: Values, ramp: Value) -> Values:
    """From the gradients of b and s along one axis, return the new duals and twice the next b's target gradient."""
    soft_threshold, hard_threshold, growth = thresholds
    q1 = db - u1
    q2 = ds - db - u2
    c1 = q1 - clip(q1, -soft_threshold, soft_threshold)
    c2 = q2 * clip((q2 * q2 - hard_threshold) / (ramp * hard_threshold + 1e-20) + 0.5, 0, 1)
    u1 = (c1 - q1) / growth
    u2 = (c2 - q2) / growth
    return u1, u2, c1 + u1 + ds - c2 - u2


@pixelwise
def _shrink_gradients(b: Neighbours, s: Neighbours, state: Values, thresholds: Values, ramp: Value) -> Values:
    """Return the solver's next state."""
    u1_across, u2_across, _, u1_down, u2_down, _ = state
    across = _shrink_axis(b.right - b.centre, s.right - s.centre, u1_across, u2_across, thresholds, ramp)
    down = _shrink_axis(b.below - b.centre, s.below - s.centre, u1_down, u2_down, thresholds, ramp)
    return *across, *down


@pixelwise
def _divergence(across: Neighbours, down: Neighbours, row: Value, column: Value) -> Value:
    has_left = clip(column, 0, 1)
    has_above = clip(row, 0, 1)
    return across.centre - across.left * has_left + down.centre - down.above * has_above


@pixelwise
def _solve_spectrum(s: Value, divergence: Value, eigenvalue_down: Value, eigenvalue_across: Value, rho: Value) -> Value:
    """Solve for b in the cosine basis.

    The mean of b is that of s. The mean of a divergence is 0 but for rounding, which a large ρ would blow up.
    """
    laplacian = eigenvalue_down + eigenvalue_across
    return where(laplacian > 0, (s - rho * divergence) / (1 + 2 * rho * laplacian), s)


def _laplacian_eigenvalues(length: int, like: Array) -> Array:
    return to_device_of(like, 4 * np.sin(np.pi / 2 * np.arange(length) / length) ** 2)


def _fast_even_length(length: int) -> int:
    return 2 * cv2.getOptimalDFTSize((length + 1) // 2)


def solve_base_layer(
    plane: Array, smoothness: float, sparsity: float, iterations: int, growth: float, warm: bool = False
) -> Array:
    """Return the piecewise smooth base of a plane in about 0..1.

    `smoothness` is λ1, `sparsity` is λ2, and ρ is multiplied by `growth` in each round. The published start,
    c1 = c2 = 0 and ρ = 1, blurs every edge first, and ρ grows too fast to sharpen it again, which leaves a halo.
    A `warm` start takes the edges from the plane.
    """
    height, width = size_of(plane)
    s = pad_to(plane, (_fast_even_length(height), _fast_even_length(width)))
    eigenvalues_down, eigenvalues_across = (_laplacian_eigenvalues(length, s) for length in size_of(s))
    spectrum = kernels.dct(s)

    b = s
    state = full_like(s, 0, (STATE_PLANES, *size_of(s)))
    rho, ramp = (WARM_PENALTY, WARM_RAMP) if warm else (1 / growth, 0)
    for iteration in range(iterations):
        thresholds = (smoothness / rho, 2 * sparsity / rho, growth) if iteration or warm else COLD_START
        state = _shrink_gradients(Stencil(b), Stencil(s), state, thresholds, ramp)
        rho *= growth
        divergence = _divergence(Stencil(state[TARGET_ACROSS]), Stencil(state[TARGET_DOWN]), *pixel_coordinates(s))
        solved = _solve_spectrum(
            spectrum, kernels.dct(divergence), eigenvalues_down[:, None], eigenvalues_across[None], rho
        )
        b = kernels.dct(solved, inverse=True)
    return b[:height, :width]
