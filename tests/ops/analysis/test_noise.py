import numpy as np
import pytest

from lumakit.ops.analysis.noise import denoise_luma_chroma
from lumakit.ops.analysis.shots import ShotAverage
from lumakit.ops.analysis.temporal_denoising import LumaChroma, TemporalDenoiser
from lumakit.ops.filters.denoise import Bands
from lumakit.ops.filters.pyramids import blur

DEVIATION = 0.02
NO_CHROMA = np.zeros((2, 48, 48), np.float32)


@pytest.fixture
def add_noise(random):
    return lambda level: np.float32(level + random.normal(0, DEVIATION, (96, 96)))


def denoise(luma, luma_variance=None, factor=8, **options):
    planes = LumaChroma(luma, NO_CHROMA, luma_variance=luma_variance)
    return denoise_luma_chroma(planes, 1, [factor] * 3, [factor], ShotAverage(1), **options)[0]


def average(frames):
    denoiser = TemporalDenoiser()
    return [denoiser.add_frame(LumaChroma(frame, NO_CHROMA), np.stack([frame] * 3)) for frame in frames][-1]


def test_a_little_grain_stays(add_noise):
    assert 0.12 < np.diff(denoise(add_noise(0.5))).std() / np.diff(add_noise(0.5)).std() < 0.2


def test_texture_that_stays_from_frame_to_frame_is_not_noise(add_noise):
    texture = add_noise(0.5)
    assert denoise(texture, luma_variance=1e-8).std() > 0.95 * texture.std()


def test_coarse_texture_is_not_measured_as_noise(add_noise):
    *_, before_last, last = Bands(blur(add_noise(0), 5)[None], 4).measure_noise()
    assert last < before_last


def test_the_steps_of_rounding_are_smoothed_although_no_noise_is_measured():
    steps = np.tile(np.float32(np.arange(96) // 48 / 255), (96, 1))
    assert np.diff(denoise(steps, factor=1, least=1 / 255**2)).max() < 0.5 / 255


def test_a_faint_change_of_a_whole_area_is_followed(add_noise):
    brighter = np.full((96, 96), 0.5)
    brighter[24:72, 24:72] += DEVIATION / 2
    found = average([*(add_noise(0.5) for _ in range(8)), add_noise(brighter)])
    assert found.luma[32:64, 32:64].mean() - 0.5 > 0.5 * DEVIATION / 2


def test_a_flash_is_not_averaged_with_the_frames_before(add_noise):
    assert average([add_noise(0.2), add_noise(0.2), add_noise(0.7)]).luma.mean() == pytest.approx(0.7, abs=0.01)


def test_noise_below_a_codecs_rounding_is_not_counted_as_averaged_away(add_noise):
    assert average([0.5 + add_noise(0) / 25 for _ in range(6)]).noise_share.mean() > 0.8
