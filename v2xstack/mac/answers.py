"""A selector's answers, checked before the MAC or compiled code relies on them."""

import math
import numbers
import reprlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError
from v2xstack.mac.selector import Candidates, Request, ResourceSelector
from v2xstack.mac.settings import MAX_COUNTER
from v2xstack.phy.phy import Phy
from v2xstack.phy.sharing import check_shared, snapshot
from v2xstack.radio.rri import LEGAL_RRIS_MS

_LONGEST_LEAD_MS = 1000  # no resource is booked farther ahead
_LARGEST_DBM = 1e6
_BOOLEAN = np.dtype(bool)
Argument = TypeVar("Argument")
Answer = TypeVar("Answer")


class IllegalAnswerError(Exception):
    """Its text follows the selector's name."""


def ask(
    phy: Phy, selector: ResourceSelector, question: Callable[[ResourceSelector, Argument], Answer], argument: Argument
) -> Answer:
    """`question` is one of the functions below."""
    try:
        return question(selector, argument)
    except IllegalAnswerError as error:
        raise specs.breach(selector, str(error), phy.where()) from None
    except Exception as error:
        raise specs.failure(selector, error, phy.where()) from error


def pool_rri_ms(selector: ResourceSelector, asked_ms: int) -> int:
    rri_ms = selector.pool_rri_ms(asked_ms)
    if not _is_whole(rri_ms, 1, math.inf) or (rri_ms != asked_ms and rri_ms not in LEGAL_RRIS_MS):
        raise IllegalAnswerError(f"granted the illegal RRI {reprlib.repr(rri_ms)}")
    return int(rri_ms)


def counter_range(selector: ResourceSelector, rri_ms: int) -> tuple[int, int]:
    low, high = selector.counter_range(rri_ms)
    if not (_is_whole(low, 1, MAX_COUNTER) and _is_whole(high, low, MAX_COUNTER)):
        rule = f"whole numbers with 1 <= lowest <= highest <= {MAX_COUNTER}"
        raise IllegalAnswerError(f"returned {reprlib.repr((low, high))} from counter_range; it must be {rule}")
    return int(low), int(high)


def reevaluation_slots(selector: ResourceSelector, slots_per_ms: int) -> int | None:
    return _lead_slots("reevaluation_slots", selector.reevaluation_slots(slots_per_ms), slots_per_ms)


def preemption_slots(selector: ResourceSelector, slots_per_ms_and_priority: tuple[int, int]) -> int | None:
    slots_per_ms, priority = slots_per_ms_and_priority
    return _lead_slots("preemption_slots", selector.preemption_slots(slots_per_ms, priority), slots_per_ms)


def candidates(selector: ResourceSelector, request: Request) -> Candidates:
    """With plain arrays in C order."""
    answer = selector.candidates(request)
    if not isinstance(answer, Candidates):
        return Candidates(_grid("", answer, request.shape))
    allowed, threshold_dbm, preempted = answer
    if (  # the usual answer, which needs none of the checks below
        type(allowed) is np.ndarray
        and (allowed.dtype, allowed.shape, allowed.flags.c_contiguous) == (_BOOLEAN, request.shape, True)
        and type(threshold_dbm) is float
        and -_LARGEST_DBM < threshold_dbm < _LARGEST_DBM
        and preempted is None
        and not answer.__dict__
    ):
        return answer
    if threshold_dbm is not None and not (_is_number(threshold_dbm) and abs(float(threshold_dbm)) < _LARGEST_DBM):
        given = reprlib.repr(threshold_dbm)
        raise IllegalAnswerError(f"returned the threshold {given}; it must be a finite number of dBm, or None")
    plain_allowed = _grid("", allowed, request.shape)
    plain_preempted = None if preempted is None else _grid("as `preempted` ", preempted, request.shape)
    if plain_allowed is allowed and plain_preempted is preempted and not answer.__dict__:
        return answer
    try:
        check_shared(answer.shared, answer.shared_bytes)
        shared = snapshot(answer.shared)
    except SettingError as error:
        raise IllegalAnswerError(f"returned {error}") from None
    preferred = None if answer.preferred is None else _grid("as `preferred` ", answer.preferred, request.shape)
    more = {"shared": shared, "shared_bytes": answer.shared_bytes, "preferred": preferred}
    return Candidates(plain_allowed, threshold_dbm, plain_preempted, **more)


def _grid(role: str, grid: Any, shape: tuple[int, int]) -> Array:
    if not isinstance(grid, np.ndarray) or grid.shape != shape or grid.dtype.kind != "b":
        given = f"{grid.dtype} of {grid.shape}" if isinstance(grid, np.ndarray) else type(grid).__name__
        raise IllegalAnswerError(f"must return {role}a numpy array of booleans with the shape {shape}, not {given}")
    if type(grid) is not np.ndarray and isinstance(grid, np.ma.MaskedArray):
        raise IllegalAnswerError(f"must return {role}a plain array, not a masked one; use its filled(False)")
    return np.ascontiguousarray(grid)


def _lead_slots(method: str, slots: Any, slots_per_ms: int) -> int | None:
    if slots is None:
        return None
    if not _is_whole(slots, 0, most := _LONGEST_LEAD_MS * slots_per_ms):
        rule = f"None or a whole number from 0 to {most}"
        raise IllegalAnswerError(f"returned {reprlib.repr(slots)} from {method}; it must be {rule}")
    return int(slots)


def _is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def _is_whole(value: Any, lowest: float, highest: float) -> bool:
    if type(value) is int:
        return lowest <= value <= highest
    return _is_number(value) and float(value).is_integer() and lowest <= float(value) <= highest
