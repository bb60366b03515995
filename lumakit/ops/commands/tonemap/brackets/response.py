"""Recovering a camera's curve and the steps between its exposures, after Debevec and Malik 1997.

A code is a stored value in 0..1, and a step is the natural log of the ratio of two neighbouring exposures. The curve is
sRGB's, times a smooth correction that all channels share, and a tint of the deepest shadows. Where the pictures say
nothing, it thus stays close to sRGB.
"""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import cv2
import numpy as np

from lumakit.frame import Pixels
from lumakit.ops.filters.colour import srgb_to_linear
from lumakit.ops.kernels.arrays import to_host

# The correction is a straight line in the log between these codes.
KNOTS = np.linspace(0, 1, 25)
# A camera's black is often a few codes off in one channel. That tint falls by a factor of e over this range of codes.
TINT_CODES = 0.08
# Codes outside this range are mostly noise, or partly clipped.
USABLE_CODES = (0.025, 0.97)
# Places that are looked at in each pair of pictures.
SAMPLED_PLACES = 4000
# A pair with fewer usable values than this tells nothing.
MIN_SAMPLES = 30
# The expected error of a sample's codes.
CODE_ERROR = 1 / 255
# Rounds in which samples that do not fit, such as those of moving things, lose their weight.
ROUNDS = 4
# Weights against the samples, which together weigh 1 for each expected error: on the correction's bends, on its size,
# on the tint, on each step's departure from its first guess, and on the departure of the steps' sum.
BEND_WEIGHT = 1.5
SIZE_WEIGHT = 0.02
TINT_WEIGHT = 0.02
STEP_WEIGHT = 0.3
SUM_WEIGHT = 1000
# Where the median sample is off by more than this many expected errors, no one curve fits all the pictures. The samples
# then count for less, since the curve would grow waves to follow them.
USUAL_MISFIT = 0.25
# Pictures that show a smaller step, an eighth of a stop, are equally exposed. No camera brackets so finely.
MIN_STEP = 0.09
# EXIF is not believed where the pictures show less than half or more than twice its step, give or take this much.
EXIF_SLACK = 0.2


class Response(NamedTuple):
    """`correction` is the log of the factor on sRGB's light at each knot, and `tint` is added to it at black.

    `steps` run from the darkest picture.
    """

    correction: Pixels
    tint: Pixels
    steps: Pixels

    def tabulate(self, white: int) -> Pixels:
        """The light for each stored value from 0 to `white`, which gets 1, in a row for each channel."""
        codes = np.linspace(0, 1, white + 1)
        factors = np.exp(np.interp(codes, KNOTS, self.correction) + np.outer(self.tint, _tint_share(codes)))
        light = np.maximum.accumulate(to_host(srgb_to_linear(codes)) * factors, axis=1)
        return (light / light[:, -1:]).astype(np.float32)


class _Samples(NamedTuple):
    """The codes that the same places have in two neighbouring exposures, and the channel of each."""

    darker: Pixels
    brighter: Pixels
    channel: Pixels

    @property
    def srgb_steps(self) -> Pixels:
        """The step that each sample would show if the curve were sRGB's."""
        return _log_light(self.brighter) - _log_light(self.darker)


def recover_response(pictures: Sequence[Pixels], stated_exposures: Sequence[float] | None) -> Response:
    """Fit aligned pictures of float codes, darkest first. The exposures are those from EXIF, on any scale.

    Raising all light and all exposures to one power would give the same pictures, so the sum of the steps cannot be
    fitted. It comes from EXIF, or else from taking the typical sample's curve for sRGB's.
    """
    pairs = [_sample_pair(darker, brighter) for darker, brighter in pairwise(pictures)]
    steps = np.array([_guess_step(samples, *pair) for samples, pair in zip(pairs, pairwise(pictures), strict=True)])
    # Equal exposures differ only by noise, which the fit would explain best by a curve that is flat.
    differs = steps > MIN_STEP
    steps = np.maximum(steps, 0)
    if not differs.any():
        return Response(np.zeros_like(KNOTS), np.zeros(3), steps)
    guessed = steps[differs]
    if stated_exposures:
        stated = np.diff(np.log(stated_exposures))[differs]
        if np.all((guessed > stated / 2 - EXIF_SLACK) & (guessed < stated * 2 + EXIF_SLACK)):
            guessed = stated
    correction, tint, steps[differs] = _fit_response(list(compress(pairs, differs)), guessed)
    return Response(correction, tint, steps)


def _log_light(codes: Pixels) -> Pixels:
    return np.log(to_host(srgb_to_linear(codes)) + 1e-9)


def _sample_pair(darker: Pixels, brighter: Pixels) -> _Samples:
    """Take local means, in which neither noise nor a small error of alignment matters much."""
    stride = max(1, round((darker[..., 0].size / SAMPLED_PLACES) ** 0.5))
    square = np.ones((3, 3), np.uint8)
    means = [cv2.blur(picture, square.shape)[::stride, ::stride] for picture in (darker, brighter)]
    # A camera shifts all channels of a colour once one of them clips.
    is_unclipped = cv2.dilate(brighter, square)[::stride, ::stride].max(2, keepdims=True) < USABLE_CODES[1]
    usable = is_unclipped & (np.minimum(*means) > USABLE_CODES[0])
    return _Samples(means[0][usable].astype(float), means[1][usable].astype(float), channel=np.nonzero(usable)[2])


def _guess_step(samples: _Samples, darker: Pixels, brighter: Pixels) -> float:
    if len(samples.darker) >= MIN_SAMPLES:
        return float(np.median(samples.srgb_steps))
    means = np.maximum([darker.mean(), brighter.mean()], USABLE_CODES[0])
    return float(np.diff(_log_light(means))[0])


def _knot_shares(codes: Pixels) -> Pixels:
    """How much each knot counts in the correction at each code."""
    return np.maximum(1 - np.abs(codes[:, None] - KNOTS) / KNOTS[1], 0)


def _tint_share(codes: Pixels) -> Pixels:
    return np.exp(-codes / TINT_CODES)


def _expected_errors(samples: _Samples) -> Pixels:
    from_codes = [_log_light(codes + CODE_ERROR) - _log_light(codes) for codes in (samples.darker, samples.brighter)]
    return np.hypot(*from_codes)


def _fit_response(pairs: Sequence[_Samples], guessed_steps: Pixels) -> Response:
    """Solve for the correction and the steps by reweighted least squares. Each sample should show its pair's step."""
    samples = _Samples(*map(np.concatenate, zip(*pairs, strict=True)))
    pair_of_sample = np.repeat(np.eye(len(pairs)), [len(pair.darker) for pair in pairs], axis=0)
    errors = _expected_errors(samples)
    # The unknowns are the correction at each knot, each channel's tint, and each step's departure from its guess.
    ends = [len(KNOTS), len(KNOTS) + 3]
    by_knot = _knot_shares(samples.brighter) - _knot_shares(samples.darker)
    by_tint = np.eye(3)[samples.channel] * (_tint_share(samples.brighter) - _tint_share(samples.darker))[:, None]
    rows = np.hstack([by_knot, by_tint, -pair_of_sample]) / errors[:, None]
    goals = (pair_of_sample @ guessed_steps - samples.srgb_steps) / errors

    knots, tints, departures = np.split(np.eye(rows.shape[1]), ends)
    priors = np.vstack(
        [
            BEND_WEIGHT * np.diff(knots, 2, axis=0),
            SIZE_WEIGHT * knots,
            TINT_WEIGHT * tints,
            STEP_WEIGHT * departures,
            SUM_WEIGHT * departures.sum(0),
        ]
    )
    unknowns = np.zeros(rows.shape[1])
    for _ in range(ROUNDS if len(goals) else 0):
        misfits = np.abs(rows @ unknowns - goals)
        weights = 1 / (1 + misfits**2)
        doubt = max(1, np.median(misfits) / USUAL_MISFIT)
        weighted = rows.T * (weights / max(weights.sum(), MIN_SAMPLES) / doubt)
        unknowns = np.linalg.solve(weighted @ rows + priors.T @ priors, weighted @ goals)
    correction, tint, departure = np.split(unknowns, ends)
    return Response(correction, tint, guessed_steps + departure)
