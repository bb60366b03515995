"""Arithmetic on whole pictures, each in one pass. Unlike an operator, these take an `Upsampled` too."""

from lumakit.ops.kernels.fuse import planewise
from lumakit.ops.kernels.maths import mix
from lumakit.ops.kernels.types import Value


@planewise
def multiply(x: Value, factor: Value) -> Value:
    return x * factor


@planewise
def divide(x: Value, divisor: Value) -> Value:
    return x / divisor


@planewise
def subtract(x: Value, amount: Value) -> Value:
    return x - amount


@planewise
def add_scaled(x: Value, addend: Value, factor: Value) -> Value:
    return x + factor * addend


@planewise
def blend(old: Value, new: Value, share: Value) -> Value:
    """`old` at a share of 0, and `new` at a share of 1."""
    return mix(old, new, share)
