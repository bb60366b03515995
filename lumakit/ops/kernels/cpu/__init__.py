"""Kernels for NumPy arrays, in OpenCV and Numba."""
