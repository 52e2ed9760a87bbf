"""The messages of inter-UE coordination's scheme 1, and what they mean for a selection. Slots are logical slots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2xstack import Request, compiled

_HEADER_BYTES = 6  # of the MAC PDU, and of its control element
REQUEST_BYTES = _HEADER_BYTES + 7
Integers = NDArray[np.int64]


class SetRequest(NamedTuple):
    """What its sender is going to select."""

    priority: int
    width: int
    rri_ms: int


class ResourceSet(NamedTuple):
    is_preferred: bool
    resources: Integers  # a row of slot, subchannel, width and period for each; a period of 0 is once

    @property
    def size_bytes(self) -> int:
        """TS 38.321 6.1.3.53: 18 bits, 31 for the first tuple and 44 for each further one."""
        return _HEADER_BYTES + -(-(18 + 31 + 44 * (len(self.resources) - 1)) // 8)


def overlapping(resources: Integers, request: Request) -> NDArray[np.bool_]:
    """The candidates that meet any of these in their own slot, or in one of their next repetitions."""
    found, period = np.zeros(request.shape, bool), request.sensing.phy.logical_period(request.rri_ms)
    _mark(resources, request.first_slot, request.stride, request.width, period, request.counter, found)
    return found


def equal_to(resources: Integers, request: Request) -> NDArray[np.bool_]:
    """The candidates that lie within any of these, or within its repetitions."""
    slots = request.first_slot + np.arange(request.shape[0])[:, None, None]
    starts = request.stride * np.arange(request.shape[1])[:, None]
    slot, subchannel, width, period = resources.T
    is_then = np.where(period > 0, (slots - slot) % np.maximum(period, 1), slots - slot) == 0
    found: NDArray[np.bool_] = (is_then & (subchannel <= starts) & (starts + request.width <= subchannel + width)).any(
        -1
    )
    return found


@compiled
def _mark(
    resources: Integers,
    first_slot: int,
    stride: int,
    width: int,
    own_period: int,
    repeats: int,
    found: NDArray[np.bool_],
) -> None:
    for index in range(len(resources)):
        slot, subchannel, its_width, period = resources[index]
        for repeat in range(repeats if own_period and period != own_period else 1):
            row = slot - first_slot - repeat * own_period
            row = row % period if period else row
            while 0 <= row < found.shape[0]:
                for column in range(found.shape[1]):
                    found[row, column] |= subchannel - width < column * stride < subchannel + its_width
                row += period if period else found.shape[0]
