"""The warping error of a video (Lai et al. 2018)."""

import cv2
import numpy as np

from lumakit.frame import Pixels


def warping_error(results: tuple[Pixels, Pixels], originals: tuple[Pixels, Pixels]) -> float:
    """The mean absolute difference between a frame and the next, moved back along the original's flow.

    Pixels count where the flow there and back agree to within 0.7 pixels.
    """
    greys = [np.uint8(np.clip(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY), 0, 1) * 255) for frame in originals]
    solver = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    forward, backward = solver.calc(*greys, None), solver.calc(*greys[::-1], None)
    places = forward + np.indices(forward.shape[:2], np.float32)[::-1].transpose(1, 2, 0)
    returned = cv2.remap(backward, places, None, cv2.INTER_LINEAR, borderValue=(1e3, 1e3))
    visible = np.square(forward + returned).sum(2) < 0.5
    difference = np.abs(results[0] - cv2.remap(results[1], places, None, cv2.INTER_LINEAR))[visible]
    return float(difference.mean()) if difference.size else 0.0
