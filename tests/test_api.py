import inspect

import numpy as np
import pytest
from helpers import psnr

import lumakit
from lumakit.ops.catalog import OPS


def test_the_public_surface_is_read_write_and_the_ops():
    assert {name for name in dir(lumakit) if not name.startswith("_")} == {"LumakitError", "read", "write", *OPS}
    assert inspect.signature(lumakit.lowlight).parameters["strength"].default == 1


@pytest.mark.parametrize("channels", [0, 1, 3, 4])
@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1), (np.float64, 1)])
def test_a_result_has_its_inputs_type_and_shape(stage, channels, dtype, white):
    rgba = np.dstack([stage.photo // 5, stage.photo[..., 0] | 1]) * (white / 255)
    image = (rgba[..., :channels] if channels else rgba[..., 0]).astype(dtype)
    result = lumakit.lowlight(image)
    assert (result.dtype, result.shape) == (image.dtype, image.shape)
    assert np.atleast_3d(result)[..., 0].mean() > 3 * np.atleast_3d(image)[..., 0].mean()
    if channels == 4:
        np.testing.assert_allclose(result[..., 3], image[..., 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"strenght": 1}, "did you mean 'strength'"),
        ({"strength": 9}, "less than or equal to 2"),
        ({"emit": "x"}, "no layer"),
    ],
)
def test_a_wrong_argument_is_named(photo, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        lumakit.lowlight(photo, **arguments)


@pytest.mark.parametrize(
    "image", [np.zeros((4, 4), int), np.zeros(4), np.zeros((4, 4, 5)), np.zeros((0, 4, 3)), [], "a.png"]
)
def test_what_is_not_a_picture_is_refused(image):
    with pytest.raises(lumakit.LumakitError, match="image: its"):
        lumakit.lowlight(image)


def test_read_and_write_are_inverses(photo, tmp_path):
    light = photo.astype(np.float32) / 20
    for name, image in (
        ("a.png", photo),
        ("b.tif", photo * np.uint16(257)),
        ("c.exr", light),
        ("d.pfm", light[..., 0]),
    ):
        lumakit.write(tmp_path / name, image)
        assert np.array_equal(lumakit.read(tmp_path / name), image)
    lumakit.write(tmp_path / "e.jpg", photo / 255)
    assert psnr(lumakit.read(tmp_path / "e.jpg"), photo) > 38
