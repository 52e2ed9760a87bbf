"""The vector operations, compiled and as plain numpy, against values worked out by hand."""

import json
import os
import subprocess
import sys
import types
from typing import NamedTuple

import numba
import numpy as np
import pytest

from v2xstack.core.boxing import MachineCode, boxed
from v2xstack.core.compiling import is_compiled
from v2xstack.medium.vectors.operations import (
    add_bytes,
    aligned,
    any_of,
    bits_of,
    cast,
    item,
    item_numbers,
    load,
    lowest_bit,
    spread,
    sqrt,
    store,
    take,
    total,
    where,
)

needs_jit = pytest.mark.skipif(not is_compiled(), reason="only compiled code has types")


def exercise(reals, octets, results):
    numbers = item_numbers()
    centred = load(reals, 3) - np.float32(10)  # -7 to 8
    is_low = centred < 0
    results[0] = total(abs(centred))
    results[1] = total(cast(is_low & ~(numbers >= 5), np.int32))
    results[2] = total(where(is_low | (numbers == 15), 100 - numbers, 0))
    results[3] = item(sqrt(take(reals, numbers * 2)), 8)
    results[4] = total(cast(load(octets, 1), np.int32))
    results[5] = total(cast(load(octets, 1) > 100, np.float64))
    results[6] = item(cast(numbers - 20, np.float64), 2)
    results[7] = total(((1 << numbers) >> 12) & 5)
    results[8], results[9] = any_of(centred > 8), any_of(centred >= 8)
    results[10], results[11] = bits_of(centred > 6), lowest_bit(bits_of(centred > 0))
    store(octets, 2, spread(np.int32(7)) + numbers)


@pytest.mark.parametrize("run", [exercise, numba.njit(exercise)], ids=["plain", "compiled"])
def test_each_operation(run):
    octets, results = np.full(20, 200, np.uint8), np.zeros(12)
    run(np.arange(32, dtype=np.float32), octets, results)
    assert results.tolist() == [28 + 36, 5, 800 - 21 - 15, 4, 3200, 16, -18, 1 + 4, 0, 1, 0xC000, 8]
    assert octets.tolist() == [200, 200, *range(7, 23), 200, 200]


def add_a_word(counts):
    add_bytes(counts[1], np.uint32(0xFF030201))


@pytest.mark.parametrize("run", [add_a_word, numba.njit(add_a_word)], ids=["plain", "compiled"])
def test_a_words_bytes_are_added_lowest_first(run):
    counts = np.full((2, 5), 10)
    run(counts)
    assert counts.tolist() == [[10] * 5, [11, 12, 13, 265, 10]]


def test_adding_to_lanes_leaves_others_with_the_same_value_alone():
    reals, numbers = np.ones(16), item_numbers()
    made = [load(reals, 0), take(reals, numbers), spread(1), where(numbers < 0, 0, reals), sqrt(spread(1))]
    for first in [*made, cast(numbers >= 0, np.int32), numbers * 0 + 1]:
        second = first
        second += 1
        assert (total(first), total(second)) == (16, 32)


@needs_jit
@pytest.mark.parametrize(
    "mixed", [lambda: total(item_numbers() * 0.5), lambda: total(item_numbers() + spread(np.float32(1)))]
)
def test_lanes_are_never_converted_silently(mixed):
    with pytest.raises(numba.TypingError):
        numba.njit(mixed)()


@needs_jit
def test_a_box_refuses_content_whose_types_have_changed():
    class Content(NamedTuple):
        values: np.ndarray

    boxed(Content(np.zeros(1, np.float32)))
    with pytest.raises(TypeError, match="types in a Content have changed"):
        boxed(Content(np.zeros(1)))


def test_aligned_arrays_start_on_a_cache_line():
    assert {aligned((3, size), np.float32, size % 3).ctypes.data % 64 for size in range(1, 20)} == {0}


@pytest.mark.slow
@needs_jit
def test_a_run_without_the_jit_equals_the_compiled_one(cli):
    """Rows are local and span blocks. Without the JIT, a block that runs past the end of its array raises."""
    arguments = "run --json --density 7 --duration 1.2 --warmup 0.35 --rri aoi-rri:hold_s=0.3,cost=quadratic"
    arguments += " --set mobility.length_m=5000 --set metrics.dead_reckoning=true --set mac.transmissions=2"
    command, environment = (
        [sys.executable, "-m", "v2xstack", *arguments.split()],
        {**os.environ, "NUMBA_DISABLE_JIT": "1"},
    )
    plain = json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)
    compiled = cli(arguments).json
    assert (plain.pop("compiled"), compiled.pop("compiled")) == (False, True)
    assert plain["pdr_by_distance"] == compiled["pdr_by_distance"]
    numbers = {key: value for key, value in compiled.items() if isinstance(value, int | float)}
    assert {key: plain[key] for key in numbers} == pytest.approx(numbers, rel=1e-5)


@needs_jit
def test_a_narrow_integer_in_the_first_call_does_not_truncate_later_ones():
    def added(first: int, others: tuple[int, int], scale: float):
        return (first + others[0] + others[1]) * scale

    code = MachineCode(types.SimpleNamespace(added=numba.njit(added)))
    assert code.added(np.uint8(1), (np.int16(2), 3), 1) == 6
    assert code.added(300, (40_000, 0), 0.5) == 20_150


@pytest.mark.parametrize(("size", "is_taken_over"), [(10_000, True), (10_200, True), (11_000, False), (4000, False)])
def test_a_spent_array_gives_its_memory_to_one_of_about_its_size(size, is_taken_over):
    spent = aligned(10_000, np.int32)
    spent[:] = 7
    fresh = aligned(size, np.float32, 3, spent)
    assert (fresh.shape, fresh.ctypes.data % 64) == ((size,), 0)
    assert np.shares_memory(fresh, spent) == fresh.any() == is_taken_over
