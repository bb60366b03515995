"""A GPU waits for the host between tensor operations, so the ops with solvers must not launch too many."""

import cv2
import pytest

import lumakit

pytest.importorskip("torch")
from launches import count_launches

# The count hardly depends on the size once the shading is solved at its full working size, as it is here.
SIZE = (512, 288)


@pytest.mark.parametrize(
    ("name", "arguments", "limit"),
    [("intrinsic", {}, 3600), ("material", {"preset": "wet"}, 1400), ("material", {"preset": "matte"}, 4100)],
)
def test_the_count_of_tensor_operations_is_capped(name, arguments, limit, photo):
    image = cv2.resize(photo, SIZE)
    assert count_launches(lambda: getattr(lumakit, name)(image, device="torch-cpu", **arguments)) <= limit
