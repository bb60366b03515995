"""The formula compiler: every operation against NumPy in float64, and every refusal, on both back ends."""

import math

import cv2
import numpy as np
import pytest

from lumakit.ops.kernels import maths
from lumakit.ops.kernels.arrays import pixel_coordinates, to_host
from lumakit.ops.kernels.fuse import FormulaError, Stencil, Upsampled, pixelwise, planewise
from lumakit.ops.kernels.maths import where

# Every pair of these values occurs, equal ones too. A row of 19 runs both a loop's vectorised part and its remainder.
VALUES = np.float32([-7.5, -4, -3, -2.5, -1, -0.7, -0.5, -0.1, 0.001, 0.1, 0.3, 0.5, 1, 1.5, 2, 2.5, 4, 9, 20])
X, Y = np.meshgrid(VALUES, VALUES)

# These mean the same to NumPy, so each is its own reference.
OPERATORS = {
    "x + y": lambda x, y: x + y,
    "2 + x": lambda x, y: 2 + x,
    "x - y": lambda x, y: x - y,
    "2 - x": lambda x, y: 2 - x,
    "x * y": lambda x, y: x * y,
    "3 * x": lambda x, y: 3 * x,
    "NumPy scalar - x": lambda x, y: np.float32(3) - x,
    "x / y": lambda x, y: x / y,
    "2 / x": lambda x, y: 2 / x,
    "-x": lambda x, y: -x,
    "abs": lambda x, y: abs(x),
    "sum": lambda x, y: sum([x, y, 1]),
    "x**0": lambda x, y: x**0,
    "x**1": lambda x, y: x**1,
    "x**2.0": lambda x, y: x**2.0,
    "x**5": lambda x, y: x**5,
    "x**-2": lambda x, y: x**-2,
    "x + x**-1": lambda x, y: x + x**-1,
    "infinity": lambda x, y: x * math.inf,
    "nan": lambda x, y: x + math.nan,
}
CONDITIONS = {
    "<": lambda x, y: x < y,
    "<=": lambda x, y: x <= y,
    ">": lambda x, y: x > y,
    ">=": lambda x, y: x >= y,
    "==": lambda x, y: x == y,
    "!=": lambda x, y: x != y,
    "number on the left": lambda x, y: 1 < x,  # noqa: SIM300
    "&": lambda x, y: (x > 0) & (y > 0),
    "|": lambda x, y: (x > 0) | (y > 0),
}
# Each of these is a formula and its reference.
FUNCTIONS = {
    "maximum": (maths.maximum, np.maximum),
    "minimum": (maths.minimum, np.minimum),
    "maximum of a number": (lambda x, y: maths.maximum(1, x), lambda x, y: np.maximum(1, x)),
    "minimum of a number": (lambda x, y: maths.minimum(1, x), lambda x, y: np.minimum(1, x)),
    "clip": (lambda x, y: maths.clip(x, -1, abs(y)), lambda x, y: np.clip(x, -1, abs(y))),
    "floor": (lambda x, y: maths.floor(x), lambda x, y: np.floor(x)),
    "sqrt": (lambda x, y: maths.sqrt(abs(x)), lambda x, y: np.sqrt(abs(x))),
    "exp": (lambda x, y: maths.exp(x), lambda x, y: np.exp(x)),
    "log": (lambda x, y: maths.log(abs(x)), lambda x, y: np.log(abs(x))),
    "power": (lambda x, y: maths.power(abs(x), y / 8), lambda x, y: abs(x) ** (y / 8)),
    "power of a negative": (lambda x, y: maths.power(-abs(x), 0.5), lambda x, y: 0 * x),
    "mix": (lambda x, y: maths.mix(x, y, 0.25), lambda x, y: 0.75 * x + 0.25 * y),
    "smoothstep": (
        lambda x, y: maths.smoothstep(4, 0, x),
        lambda x, y: np.polyval([-2, 3, 0, 0], np.interp(x, [0, 4], [1, 0])),
    ),
    "where": (lambda x, y: where(x > 0, y, -math.inf), lambda x, y: np.where(x > 0, y, -np.inf)),
    "where with a fixed condition": (lambda x, y: where(False, x, y), lambda x, y: y),
}


def assert_all_match(cases, on_device, x=X, y=Y):
    """Check named pairs of a formula and its reference. They are fused into one loop, which is compiled only once."""

    def all_formulas(x, y):
        return tuple(formula(x, y) for formula, _ in cases.values())

    results = to_host(pixelwise(all_formulas)(on_device(x), on_device(y)))
    for result, (name, (_, reference)) in zip(results, cases.items(), strict=True):
        expected = reference(x.astype(np.float64), y.astype(np.float64))
        np.testing.assert_allclose(result, expected, rtol=3e-6, atol=1e-6, err_msg=name)


def test_operators_match_numpy(on_device):
    assert_all_match({name: (formula, formula) for name, formula in OPERATORS.items()}, on_device)


def test_functions_match_numpy(on_device):
    assert_all_match(FUNCTIONS, on_device)


def test_conditions_match_numpy_for_nan_and_infinity_too(on_device):
    def as_number(condition):
        return lambda x, y: where(condition(x, y), 1, 0)

    values = np.float32([*VALUES, 0, np.nan, np.inf, -np.inf])
    cases = {name: (as_number(condition), condition) for name, condition in CONDITIONS.items()}
    assert_all_match(cases, on_device, *np.meshgrid(values, values))


def test_exp_and_log_hold_over_their_whole_range(on_device):
    x = np.linspace(-87, 87, 4001, dtype=np.float32)[None]
    exact = np.exp(x.astype(np.float64))
    # Rounding n·ln 2 to float32 costs up to 4e-6 near the ends of the range, and float32's ln 2 a little more.
    np.testing.assert_allclose(to_host(pixelwise(maths.exp)(on_device(x))), exact, rtol=5e-6)
    np.testing.assert_allclose(to_host(pixelwise(maths.log)(on_device(exact))), x, rtol=2e-7, atol=2e-7)


def test_log_outside_its_domain_matches_numpy(on_device):
    found = pixelwise(maths.log)(on_device([[0, -1, -np.inf, np.inf, np.nan]]))
    np.testing.assert_array_equal(to_host(found), [[-np.inf, np.nan, np.nan, np.inf, np.nan]])


@pixelwise
def all_neighbours(x):
    return x.centre, x.left, x.right, x.above, x.below, x.far_left, x.far_right, x.far_above, x.far_below


@pytest.mark.parametrize("size", [(1, 1), (2, 3), (13, 37)], ids=str)
def test_neighbours_lie_where_their_names_say(size, on_device, random):
    plane = random.random(size, np.float32)
    padded = np.pad(plane, 2, "edge")
    offsets = [(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0), (0, -2), (0, 2), (-2, 0), (2, 0)]
    expected = [padded[2 + down :, 2 + across :][: size[0], : size[1]] for down, across in offsets]
    np.testing.assert_array_equal(to_host(all_neighbours(Stencil(on_device(plane), 2))), expected)


def test_rows_columns_and_numbers_are_repeated(on_device):
    @pixelwise
    def echo(like, y, x, number, pair, mean):
        return y, x, number, *pair, mean

    like = on_device(np.full((3, 4), 8))
    found = echo(like, *pixel_coordinates(like), 5, (6, 7), like.mean())
    expected = [*np.indices((3, 4)), *(np.full((3, 4), number) for number in (5, 6, 7, 8))]
    np.testing.assert_array_equal(to_host(found), expected)


def test_planewise_pairs_channels_and_shares_single_planes(on_device, random):
    planes = random.random((3, 4, 5), np.float32)
    plane = random.random((4, 5), np.float32)
    formula = planewise(lambda x, shared, single, gain: (x + shared - 2 * single) * gain)
    found = formula(on_device(planes), on_device(plane), on_device(plane[None]), (1, 2, 3))
    np.testing.assert_allclose(to_host(found), (planes - plane) * np.reshape([1, 2, 3], (3, 1, 1)), atol=1e-6)


def test_a_formula_that_reads_nothing_fills_the_result(on_device):
    found = planewise(lambda x: 2)(on_device(np.zeros((3, 4, 5))))
    np.testing.assert_array_equal(to_host(found), np.full((3, 4, 5), 2, np.float32), strict=True)


def identity(x):
    return x


def second(like, x):
    return x


def test_the_result_shares_no_memory_with_an_argument(on_device):
    plane = on_device(X)
    assert not np.shares_memory(to_host(pixelwise(identity)(plane)), to_host(plane))


def test_a_mask_arrives_as_zeros_and_ones(on_device):
    found = pixelwise(lambda mask: 3 - (mask + mask))(on_device(X) > 0)
    np.testing.assert_array_equal(to_host(found), np.where(X > 0, 1, 3))


def add_in_place(x):
    x += 1
    return x


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda x: x**0.5, "whole exponent"),
        (lambda x: x**math.inf, "whole exponent"),
        (lambda x: x**x, "whole exponent"),
        (lambda x: 2**x, "cannot be the exponent"),
        (lambda x: x % 2, "unsupported operand"),
        (lambda x: x // 2, "unsupported operand"),
        (lambda x: x * (x > 0), "condition is used as a number"),
        (lambda x: (x > 0) ** 1, "condition is used as a number"),
        (lambda x: x > 0, "condition is used as a number"),
        (lambda x: where(x > 0, x > 1, 0), "condition is used as a number"),
        (lambda x: where(x, 1, 0), "number is used as a condition"),
        (lambda x: where(1, x, 0), "number is used as a condition"),
        (lambda x: where(x & (x > 0), 1, 0), "number is used as a condition"),
        (lambda x: where(~(x > 0), 1, 0), "cannot be negated"),
        (lambda x: where(0 < x < 1, 1, 0), "cannot branch"),
        (lambda x: max(x, 0), "cannot branch"),
        (lambda x: math.exp(x), "functions in maths"),
        (lambda x: np.exp(x), "ufuncs"),
        (lambda x: x * 1e39, "too large for float32"),
        (lambda x: x * np.ones(3), "ndarray where a single value belongs"),
        (lambda x: x[0], "expects several channels"),
        (lambda x: [x, x], "list where a single value belongs"),
        (lambda x: (x, (x, x)), "tuple where a single value belongs"),
        (lambda x: None, "NoneType where a single value belongs"),
        (lambda x: (), "returns no value"),
        (add_in_place, "formula add_in_place: it cannot change a value in place"),
    ],
)
def test_what_cannot_be_compiled_is_refused(formula, cause, on_device):
    with pytest.raises(FormulaError, match=cause):
        pixelwise(formula)(on_device(X))


def test_a_value_kept_from_another_formula_is_refused():
    kept = []

    def keep(x):
        kept.append(x)
        return x

    pixelwise(keep)(X)
    with pytest.raises(FormulaError, match="kept from another formula"):
        pixelwise(lambda x: x + kept[0])(X)


@planewise
def add(a, b):
    return a + b


@pixelwise
def blue(rgb):
    _, _, b = rgb
    return b


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda ones: add(), "first argument"),
        (lambda ones: add(1, ones(4, 5)), "first argument"),
        (lambda ones: add(ones(4, 5)), "missing 1 required"),
        (lambda ones: add(ones(4, 5), ones(3, 5)), r"planes of \(3, 5\) for a result of \(4, 5\)"),
        (lambda ones: add(ones(4, 5), Stencil(ones(1, 5))), r"planes of \(1, 5\)"),
        (lambda ones: add(ones(4, 5), Stencil(ones(4, 5), 3)), "1 or 2 pixels"),
        (lambda ones: add(ones(4, 5), Upsampled(ones(0, 2))), "empty array"),
        (lambda ones: add(ones(4, 5), ones(0, 4, 5)), "no channels"),
        (lambda ones: add(ones(4, 5), ones(5)), "not planes"),
        (lambda ones: add(ones(4, 5), ones(2, 3, 4, 5)), "not planes"),
        (lambda ones: add(ones(4, 5), [1, 2]), "list that is not planes"),
        (lambda ones: add(ones(4, 5), None), "NoneType that is not planes"),
        (lambda ones: add(ones(4, 5), ()), "tuple that is not planes"),
        (lambda ones: add(ones(3, 4, 5), ones(2, 4, 5)), "different numbers of channels"),
        (lambda ones: add(ones(3, 4, 5), (1, 2)), "different numbers of channels"),
        (lambda ones: planewise(lambda x: (x, x))(ones(4, 5)), "returns one value"),
        (lambda ones: blue(ones(4, 4, 5)), "formula blue: too many values"),
        (lambda ones: blue(ones(3, 5)), "expects several channels"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(call, cause, on_device):
    with pytest.raises(FormulaError, match=cause):
        call(lambda *shape: on_device(np.ones(shape)))


def test_mixing_the_back_ends_is_refused():
    with pytest.raises(FormulaError, match="both NumPy arrays and torch tensors"):
        add(X, pytest.importorskip("torch").tensor(X))


@pytest.mark.parametrize("size", [(1, 1), (3, 2), (5, 7), (10, 14), (11, 23), (47, 150)], ids=str)
def test_upsampled_planes_match_opencv_whole_and_channel_by_channel(size, on_device, random):
    small = random.random((3, 5, 7), np.float32)
    expected = np.stack([cv2.resize(plane, size[::-1]) for plane in small])
    like = on_device(np.zeros((3, *size)))
    for fuse in (pixelwise, planewise):
        found = fuse(second)(like, Upsampled(on_device(small)))
        np.testing.assert_allclose(to_host(found), expected, atol=1e-5)
    shared = planewise(second)(like, Upsampled(on_device(small[0])))
    np.testing.assert_allclose(to_host(shared), expected[[0, 0, 0]], atol=1e-5)


@pytest.mark.parametrize("view", [np.s_[:, 2:5], np.s_[::-1, ::-2, 1:4], np.s_[..., ::2]], ids=str)
def test_a_view_of_larger_planes_is_read_in_its_own_order(view, random):
    planes = random.random((3, 8, 9), np.float32)[view]
    np.testing.assert_array_equal(add(planes, planes[0]), planes + planes[0])


def test_a_call_that_was_right_does_not_excuse_a_wrong_one():
    add(X, Y)
    with pytest.raises(FormulaError, match="planes of"):
        add(X, Y[1:])
