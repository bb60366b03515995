"""The names by which `doctor` calls `yuv`."""

from lumakit.io.yuv import LEFT, frame_to_rgb, rgb_to_frame

__all__ = ["LEFT", "frame_to_rgb", "rgb_to_frame"]
