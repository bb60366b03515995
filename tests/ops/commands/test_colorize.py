import cv2
import numpy as np
import pytest
from helpers import cut_out

import lumakit
from lumakit.ops.commands.colorize.strokes import find_strokes
from lumakit.ops.filters.colour import rgb_to_ycc

RED = (200, 60, 50)
BLUE = (50, 90, 200)
GREY = (200, 200, 200)
WHITE = (255, 255, 255)


@pytest.fixture
def grey(random):
    """Three panels side by side, with grain and faint stripes."""
    panels = np.repeat([100, 150, 200], 80)
    grain = random.normal(0, 1.5, (160, 240))
    stripes = 6 * np.sin(np.arange(160) / 5)[:, None]
    return (panels + grain + stripes).astype(np.uint8)


def paint_strokes(canvas):
    """Red on the first panel, blue on the second, and white for neutral on the third."""
    canvas = np.ascontiguousarray(canvas)
    for x, colour in ((40, RED), (120, BLUE), (200, WHITE)):
        cv2.line(canvas, (x, 50), (x, 110), (*colour, 255), 9)
    return canvas


def to_ycc(rgb):
    """Convert one colour or a picture to 8-bit luma and chroma, as floats."""
    pixels = np.uint8(rgb).reshape(-1, 1, 3)
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2YCrCb).reshape(np.shape(rgb)).astype(float)


def as_jpeg(image):
    _, encoded = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 80])
    return cv2.imdecode(encoded, cv2.IMREAD_COLOR)


def as_empty_layer(rgb):
    return np.dstack([rgb, np.zeros_like(rgb[..., 0])])


FORMS = {
    "layer": lambda rgb: paint_strokes(np.zeros((*rgb.shape[:2], 4), np.uint8)),
    "copy": paint_strokes,
    "jpeg": lambda rgb: as_jpeg(paint_strokes(rgb)),
    "darkened": lambda rgb: paint_strokes(np.uint8(rgb * 0.7)),
    "flattened onto black": lambda rgb: paint_strokes(rgb * 0),
    "smaller": lambda rgb: cv2.resize(paint_strokes(rgb), (132, 88), interpolation=cv2.INTER_AREA),
    "larger": lambda rgb: cv2.resize(paint_strokes(rgb), (480, 320)),
    "small version": lambda _: np.uint8(np.repeat([[RED, BLUE, GREY]] * 16, 8, 1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_hints_as_people_make_them(grey, form):
    result = to_ycc(lumakit.colorize(grey, hints=FORMS[form](np.dstack([grey] * 3))))
    assert np.abs(result[..., 0] - grey).max() <= 1
    for x, colour in ((20, RED), (100, BLUE), (220, GREY)):
        assert np.abs(result[10, x, 1:] - to_ycc(colour)[1:]).max() < 9


@pytest.mark.parametrize("form", ["layer", "copy with its alpha", "copy on white"])
def test_what_is_transparent_is_neither_a_colour_of_the_photo_nor_a_stroke(grey, form):
    # The cut runs through the second panel. Its coloured rim fills the rest, which would look like a colour photo.
    cutout = np.uint8(255 * cut_out(np.dstack([grey] * 3) / 255, (0.7, 0.55, 0.5))[0])
    hints = np.zeros_like(cutout) if form == "layer" else cutout.copy()
    if form == "copy on white":
        hints[cutout[..., 3] == 0] = 255
    for x, colour in ((40, RED), (90, BLUE)):
        cv2.line(hints, (x, 50), (x, 110), (*colour, 255), 9)
    result = to_ycc(lumakit.colorize(cutout, hints=hints)[..., :3])
    for place, colour in (((10, 20), RED), ((150, 135), BLUE), ((80, 135), BLUE)):
        assert np.abs(result[place][1:] - to_ycc(colour)[1:]).max() < 9


@pytest.mark.parametrize("form", [lambda rgb: rgb, as_jpeg, as_empty_layer])
def test_no_strokes_is_an_error_that_says_so(photo, form):
    grey = np.dstack([photo[..., 1]] * 3)
    with pytest.raises(lumakit.LumakitError, match="no strokes"):
        lumakit.colorize(grey, hints=form(grey))


def test_hints_from_another_picture_are_refused(photo):
    grey = np.dstack([photo[..., 1]] * 3)
    other = np.zeros_like(grey)
    other[:, ::2] = 255
    with pytest.raises(lumakit.LumakitError, match="does not look like a copy"):
        lumakit.colorize(grey, hints=other)


def test_a_stroke_on_a_colour_photo_recolours_its_object_alone(stage):
    hints = np.zeros((96, 128, 4), np.uint8)
    hints[58:64, 54:76] = (*BLUE, 255)
    result = lumakit.colorize(stage.photo, hints=hints).astype(int)
    inside, outside = (cv2.erode(mask, np.ones((7, 7))) > 0 for mask in (stage.ball, 255 - stage.ball))
    assert (result[inside][:, 2] > result[inside][:, 0]).mean() > 0.95
    assert np.abs(result - stage.photo)[outside].mean() < 1


def test_one_painted_frame_follows_the_motion(stage):
    frames = [np.roll(stage.photo, 3 * n, 1) for n in range(8)]
    result = lumakit.colorize([cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames], hints=stage.photo)

    def chroma_error(picture):
        """Against the last frame, leaving out the columns that rolled in from the other side."""
        return np.abs(to_ycc(picture) - to_ycc(frames[-1]))[:, 25:, 1:].mean()

    assert chroma_error(result[-1]) < 0.4 * chroma_error(frames[0])


TONE_CURVES = {
    "lighter": lambda x: x**0.45,
    "darker": lambda x: x**2.2,
    "clipped": lambda x: 1.8 * x,
    "mostly clipped": lambda x: 2.6 * x,
    "steep": lambda x: 0.5 + 0.5 * np.tanh(6 * (x - 0.45)),
    "faded": lambda x: 0.4 + 0.5 * x,
}


@pytest.mark.parametrize("curve", TONE_CURVES)
@pytest.mark.parametrize("form", ["grey", "grey jpeg", "colour"])
def test_only_the_strokes_are_found_under_any_rising_tone_curve(photo, curve, form):
    original = photo if form == "colour" else np.dstack([photo[..., 1]] * 3)
    copy = np.uint8(255 * TONE_CURVES[curve](original / 255).clip(0, 1) + 0.5)
    strokes = np.zeros(photo.shape[:2], bool)
    for x, colour in ((40, RED), (120, BLUE)):
        copy[50:110, x : x + 9] = colour
        strokes[50:110, x : x + 9] = True
    pictures = as_jpeg(copy) if form == "grey jpeg" else copy, original
    planes = (np.stack(rgb_to_ycc(np.moveaxis(rgb, 2, 0) / np.float32(255))) for rgb in pictures)
    found = find_strokes(*planes, alpha=None) > 0
    assert found[strokes].mean() > 0.5
    assert not found[cv2.dilate(np.uint8(strokes), np.ones((5, 5))) == 0].any()


def test_a_thumbnail_with_wide_grey_parts_is_still_a_colour_version(grey):
    colour = np.dstack([grey] * 3)
    colour[:, :80] = colour[:, :80] + np.int16([40, -15, -30])
    result = to_ycc(lumakit.colorize(grey, hints=cv2.resize(colour, (60, 40), interpolation=cv2.INTER_AREA)))
    assert np.abs(result[:, 120:, 1:] - 128).max() < 3


def test_a_rare_glint_in_a_copy_is_no_stroke(photo):
    dim = photo // 2
    dim[70:72, 100:102] = 255
    with pytest.raises(lumakit.LumakitError, match="no strokes"):
        lumakit.colorize(dim, hints=dim)


def test_the_ringing_around_a_white_stroke_in_a_jpeg_is_no_stroke(photo):
    original = np.dstack([photo[..., 1] // 2] * 3)
    copy = cv2.line(original.copy(), (10, 13), (50, 45), WHITE, 3)
    pictures = cv2.imdecode(cv2.imencode(".jpg", copy, [cv2.IMWRITE_JPEG_QUALITY, 30])[1], cv2.IMREAD_COLOR), original
    found = find_strokes(*(np.stack(rgb_to_ycc(np.moveaxis(rgb, 2, 0) / np.float32(255))) for rgb in pictures), None)
    assert found[copy[..., 0] < 255].sum() < 10


def test_dense_hints_give_the_colours_fine_detail(photo, random):
    is_hint = np.uint8(255 * (random.random(photo.shape[:2]) < 0.2))
    result = lumakit.colorize(cv2.cvtColor(photo, cv2.COLOR_RGB2GRAY), hints=np.dstack([photo, is_hint]))
    assert (to_ycc(result) - to_ycc(photo))[..., 1:].std() < 1.55


def test_a_duller_neighbour_of_the_same_hue_is_not_recoloured(random):
    thing, neighbour = (220, 30, 30), (150, 110, 110)
    photo = np.uint8(np.repeat([[thing, neighbour, (30, 160, 40), (200, 200, 20), (40, 150, 200)]] * 40, 30, 1))
    photo += random.integers(0, 5, (40, 150, 1), np.uint8)
    photo[:2, ::2] = photo[-2:, ::2] = 0  # Or the outer panels would count as bars.
    hints = np.zeros((40, 150, 4), np.uint8)
    hints[18:22, 8:20] = (*BLUE, 255)
    change = np.abs(lumakit.colorize(photo, hints=hints) - np.int16(photo))
    assert change[5, 15].max() > 30
    assert change[:, 40:].max() < 3


def test_a_moving_thing_leaves_no_trail_of_colour(photo):
    frames = [np.dstack([photo[:96, :128, 1] // 2] * 3) for _ in range(6)]
    for index, frame in enumerate(frames):
        cv2.circle(frame, (30 + 7 * index, 48), 12, (255, 160, 120), cv2.FILLED)
    greys = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames]
    result = lumakit.colorize(greys, hints=frames[0], hints_kind="colours")[-1]
    assert np.abs(to_ycc(result) - to_ycc(frames[-1]))[30:66, 10:85, 1:].mean() < 1.6
