"""The step that every sensing selector ends with: raise the threshold until enough candidates remain."""

import math

import numpy as np
from numpy.typing import NDArray

from v2xstack import compiled

STEP_DB = 3.0
STEP = 10 ** (STEP_DB / 10)
MAX_STEPS = 100


@compiled
def needed_count(total: int, share: float) -> int:
    """The fewest candidates that are not under `share` of the total, safe from rounding (0.35 x 20 is 7).

    It is one even for a share of 0.
    """
    return max(math.ceil(total * share - 1e-9), min(total, 1))


@compiled
def raise_threshold(
    power: NDArray[np.float32],
    missed: NDArray[np.bool_],
    threshold: float,
    share: float,
    allowed: NDArray[np.bool_],
) -> int:
    """Mark the candidates under the threshold in `allowed`, and return how many 3 dB steps that took.

    The rows that were `missed` are left out, unless that alone leaves too few.
    """
    rows, columns = power.shape
    needed = needed_count(power.size, share)
    skips_missed = (rows - missed.sum()) * columns >= needed
    steps = 0
    while True:
        count = 0
        for row in range(rows):
            is_open = not (skips_missed and missed[row])
            for column in range(columns):
                is_free = is_open and (power[row, column] < threshold or steps == MAX_STEPS)
                allowed[row, column] = is_free
                count += int(is_free)
        if count >= needed:
            return steps
        threshold *= STEP
        steps += 1
