from contextlib import nullcontext

import pytest

from lumakit.ops.kernels.cpu import threads


@pytest.mark.parametrize(
    ("setting", "pixels", "band_count"),
    [
        (nullcontext, 50_000, 1),
        (nullcontext, 500_000, 2),
        (threads.beside_encoder, 500_000, 1),
        (threads.beside_encoder, 1_000_000, 2),
        (threads.alone, 10**9, 1),
    ],
)
def test_work_is_split_only_where_that_pays(setting, pixels, band_count, monkeypatch):
    monkeypatch.setattr(threads, "count", lambda: 2)
    bands = []
    with setting():
        threads.in_bands(lambda start, stop: bands.append(range(start, stop)), 100, pixels)
    assert len(bands) == band_count
    assert sorted(row for band in bands for row in band) == list(range(100))
