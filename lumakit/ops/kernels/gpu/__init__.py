"""Kernels for torch tensors. Every tensor made here names its device."""
