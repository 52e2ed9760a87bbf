"""Array types and decibel conversions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def from_db(value_db: float) -> float:
    """Decibels to a ratio, or dBm to mW."""
    return math.pow(10.0, value_db / 10.0)


def read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def grown(array: Array, size: int, axis: int = 0, fill: int = 0) -> Array:
    """A copy of `array` that is `size` long on `axis`."""
    shape = list(array.shape)
    shape[axis] = size
    larger = np.full(shape, fill, array.dtype) if fill else np.zeros(shape, array.dtype)
    larger[tuple(slice(length) for length in array.shape)] = array
    return larger
