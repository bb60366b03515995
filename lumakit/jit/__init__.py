"""Compiled loops and their cache, for the work on pixels that neither NumPy nor OpenCV does in one pass."""
