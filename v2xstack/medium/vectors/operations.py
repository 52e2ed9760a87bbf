"""Arithmetic on 16 links at once.

Compiled, `Vector` is one vector in the processor's registers (see `llvm`); with the JIT off it is a numpy
array, and the bodies here say what each function means. Operators work item by item, on two values of one type
or on one and a scalar. The compiler would not vectorise these loops by itself: they skip blocks and write
under masks.
"""

from typing import Any, TypeAlias

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.medium.vectors import llvm
from v2xstack.medium.vectors.llvm import native

Vector: TypeAlias = Any
VECTOR_SIZE = llvm.VECTOR_SIZE
CACHE_LINE_BYTES = llvm.CACHE_LINE_BYTES
_ROOM_TO_GROW = 32  # one part in so many


class _Value(np.ndarray[Any, Any]):
    """As in compiled code, `+=` makes a new value and leaves others that were set to the same one alone."""

    __iadd__: Any = np.ndarray.__add__


@native(llvm.load)
def load(array: Array, start: Any) -> Vector:
    """All 16 items must lie in the array, so arrays are padded."""
    return array[start : start + VECTOR_SIZE].reshape(VECTOR_SIZE).copy().view(_Value)


@native(llvm.store)
def store(array: Array, start: Any, values: Vector) -> None:
    array[start : start + VECTOR_SIZE] = values


@native(llvm.take)
def take(array: Array, indices: Vector) -> Vector:
    return array[indices].view(_Value)


@native(llvm.spread)
def spread(value: Any) -> Vector:
    return np.full(VECTOR_SIZE, value).view(_Value)


@native(llvm.item_numbers)
def item_numbers() -> Vector:
    return np.arange(VECTOR_SIZE, dtype=np.int32).view(_Value)


@native(llvm.cast)
def cast(values: Vector, kind: Any) -> Vector:
    return values.astype(kind)


@native(llvm.where)
def where(mask: Vector, chosen: Any, otherwise: Any) -> Vector:
    """One of the two may be a scalar."""
    return np.where(mask, chosen, otherwise).view(_Value)


@native(llvm.sqrt)
def sqrt(values: Vector) -> Vector:
    return np.sqrt(values)


@native(llvm.item)
def item(values: Vector, index: Any) -> Any:
    return values[index]


@native(llvm.any_of)
def any_of(mask: Vector) -> bool:
    return bool(mask.any())


@native(llvm.bits_of)
def bits_of(mask: Vector) -> int:
    """A bit for each item, from the lowest."""
    return int(mask @ (1 << np.arange(VECTOR_SIZE)))


@native(llvm.lowest_bit)
def lowest_bit(bits: int) -> int:
    """The number of the lowest bit that is set. There must be one."""
    return (bits & -bits).bit_length() - 1


@native(llvm.total)
def total(values: Vector) -> Any:
    """Summed by halves, so that rounding is the same on every processor."""
    while values.size > 1:
        values = values[: values.size // 2] + values[values.size // 2 :]
    return values[0]


@native(llvm.add_bytes)
def add_bytes(counts: Array, word: Any) -> None:
    """Add the four bytes of a 32-bit word, lowest first, to the first four counts."""
    counts[:4] += [(int(word) >> shift) & 0xFF for shift in range(0, 32, 8)]


@native(llvm.prefetch)
def prefetch(array: Array, index: Any) -> None:
    """Ask the processor to fetch an item, so that many cache misses overlap. It changes no result."""


def whole_blocks(size: Any) -> Any:
    return -(-size // VECTOR_SIZE) * VECTOR_SIZE


def aligned(shape: int | tuple[int, ...], kind: Any, skipped_lines: int = 0, spent: Array | None = None) -> Array:
    """Zeros that start on a cache line: a block that straddles two is slower.

    If `spent`, an earlier result, has the room, its memory is taken over as it is. Fresh pages are slow to get.
    """
    size_bytes = int(np.prod(shape)) * np.dtype(kind).itemsize
    needed_bytes = size_bytes + (skipped_lines + 1) * CACHE_LINE_BYTES
    memory = None if spent is None else spent.base
    if memory is None or not needed_bytes <= memory.size <= 2 * needed_bytes:
        memory = np.zeros(needed_bytes + needed_bytes // _ROOM_TO_GROW, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES + skipped_lines * CACHE_LINE_BYTES
    items: Array = memory[start : start + size_bytes].view(kind)
    return items.reshape(shape)
