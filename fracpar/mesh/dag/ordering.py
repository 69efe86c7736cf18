"""Orders in which neighbours lie close in memory."""

import numpy as np


def stable_order(keys: np.ndarray) -> np.ndarray:
    """`argsort` of integers from 0, with ties in their order. Sorting values is much faster."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    packed = keys.astype(np.int64)
    packed <<= bits
    packed |= np.arange(len(keys))
    packed.sort()
    packed &= (1 << bits) - 1
    return packed


def along_curve(points: np.ndarray) -> np.ndarray:
    """The order of [point, axis] along Morton's curve."""
    if not len(points):
        return np.arange(0)
    axes = np.ascontiguousarray(points.T)
    axes -= axes.min(axis=1, keepdims=True)
    bits = min(16, (63 - len(points).bit_length()) // len(axes))
    places = (axes * ((2**bits - 1) / (axes.max() or 1))).astype(np.int64)
    numbers = np.arange(2**bits)
    spread = np.zeros_like(numbers)
    for bit in range(bits):
        spread |= (numbers >> bit & 1) << (bit * len(axes))
    return stable_order(np.add.reduce([spread[row] << axis for axis, row in enumerate(places)]))
