"""From a reader's samples to trajectories: who counts, in which units, and where the gaps and jumps are."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2xmodels.mobility.files import coordinates
from v2xmodels.mobility.files.samples import LANELESS, MAX_SPAN_S, VEHICLE, Samples
from v2xmodels.mobility.files.trajectories import TIME_BITS, Trajectories
from v2xstack import InputFileError

Array = NDArray[Any]
_ABSENT_STEPS = 1.75  # one missed sample doubles the interval; jitter does not
_DOUBTFUL_STEP_S = 20
_HALF_DAY_S = 43_200
# A step is a teleport if it is longer than these allow, beyond the speeds around it.
_SPEED_FACTOR, _LANE_CHANGE_M, _ACCELERATION_MPS2, _FASTEST_MPS = 1.25, 6.0, 5.0, 150.0


class Options(NamedTuple):
    coordinates: str | None
    persons: bool
    max_gap_s: float | None


def assemble(samples: Samples, options: Options) -> Trajectories:
    """Takes the samples' columns away as it goes, so that a large file is not held twice."""
    ids, index_of_owner = _chosen_ids(samples, options.persons)
    if not ids:
        raise InputFileError(f"{samples.path}: the file has no vehicle positions")
    start_s, end_s, keys, columns = _sorted(samples, index_of_owner)
    end_s = end_s if samples.end_s is None else samples.end_s
    keys, (x, y, speeds_mps, lines) = _without_repeats(samples, ids, keys, columns)
    is_same = np.diff(keys >> TIME_BITS) == 0
    step_s = np.where(is_same, np.diff(keys), 1).astype(np.float32) / np.float32(1e6)
    _check_times(samples, start_s, keys, step_s, is_same, lines)
    _to_metres(samples, options.coordinates, x, y, lines, is_same, step_s, speeds_mps)
    _check_speeds(samples, x, y, lines, is_same, step_s, speeds_mps)
    first = np.flatnonzero(np.append(True, ~is_same))
    is_absent = _absences(samples, options.max_gap_s, first, is_same, step_s)
    is_teleport = _teleports(samples, x, y, speeds_mps, is_same & ~is_absent, step_s)
    if 2 * is_teleport.sum() > is_same.sum() and not samples.is_continuous:
        problem = "this step and most others are impossibly fast; check the units of time and length"
        raise samples.error(lines[is_teleport.argmax() + 1], problem)
    times_us = keys[np.stack([first, np.append(first[1:], keys.size) - 1])] & ((1 << TIME_BITS) - 1)
    is_joined = np.append(is_same & ~is_absent & ~is_teleport, False)
    counts = int(is_absent.sum()), int(is_teleport.sum())
    return Trajectories(
        samples.file_format,
        ids,
        start_s,
        end_s,
        keys,
        x,
        y,
        is_joined,
        times_us[0],
        times_us[1],
        keys[np.flatnonzero(is_absent | is_teleport) + np.array([[0], [1]])],
        *counts,
        samples.notes,
    )


def _chosen_ids(samples: Samples, with_persons: bool) -> tuple[list[str], Array]:
    """The ids in natural order, whatever the order of the rows, and each owner's index among them or -1."""
    vehicles = {name for name, kind in samples.owners if kind == VEHICLE}
    has_lanes, names = bool(vehicles), {}
    for (name, kind), owner in samples.owners.items():
        # A vehicle that is off its lane for a while is still a vehicle.
        if kind == VEHICLE or (kind == LANELESS and (name in vehicles or not has_lanes)):
            names[owner] = name
        elif with_persons:
            names[owner] = f"person:{name}" if name in vehicles else name
    if not has_lanes and samples.file_format == "SUMO FCD (CSV)":
        samples.notes.append("no row has a lane, so only SUMO's default types are known to be persons or containers")
    if left_out := len(samples.owners) - len(names):
        samples.notes.append(f"{left_out} person(s) or container(s) are left out; see mobility.persons")

    def natural(name: str) -> tuple[list[Any], str]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))], name

    ids = sorted(set(names.values()), key=natural)
    index_of = {name: index for index, name in enumerate(ids)}
    return ids, np.array([index_of[names[owner]] if owner in names else -1 for owner in range(len(samples.owners))])


def _take(samples: Samples, column: str) -> Array:
    values = getattr(samples, column)
    setattr(samples, column, None)
    return np.frombuffer(values, values.typecode)


def _sorted(samples: Samples, index_of_owner: Array) -> tuple[float, float, Array, list[Array]]:
    keys, time_s = index_of_owner[_take(samples, "owner")], _take(samples, "time_s")
    is_kept = keys >= 0
    start_s, end_s = float(time_s.min(where=is_kept, initial=np.inf)), float(time_s.max(where=is_kept, initial=-np.inf))
    if not end_s - start_s <= MAX_SPAN_S:
        far = np.abs(np.where(is_kept, time_s, np.median(time_s)) - np.median(time_s)).argmax()
        problem = (
            f"the times span {end_s - start_s:g} s, and the limit is {MAX_SPAN_S:,}; is mobility.time_unit needed?"
        )
        raise samples.error(samples.line[far], problem)
    keys <<= TIME_BITS
    keys += np.rint(np.where(is_kept, time_s - start_s, 0) * 1e6).astype(np.int64)
    del time_s
    order = np.argsort(keys, kind="stable")[keys.size - np.count_nonzero(is_kept) :]
    return start_s, end_s, keys[order], [_take(samples, column)[order] for column in ("x", "y", "speed_mps", "line")]


def _without_repeats(samples: Samples, ids: list[str], keys: Array, columns: list[Array]) -> tuple[Array, list[Array]]:
    x, y, _, lines = columns
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    for at in repeats[(x[repeats] != x[repeats + 1]) | (y[repeats] != y[repeats + 1])][:1]:
        vehicle = ids[keys[at] >> TIME_BITS]
        raise samples.error(lines[at + 1], f"vehicle {vehicle} is elsewhere at the same time in line {lines[at]}")
    return (
        (np.delete(keys, repeats), [np.delete(each, repeats) for each in columns]) if repeats.size else (keys, columns)
    )


def _check_times(samples: Samples, start_s: float, keys: Array, step_s: Array, is_same: Array, lines: Array) -> None:
    if samples.is_continuous or not is_same.any():
        return
    if not samples.is_time_unit_known and (np.median(step_s[is_same]) >= _DOUBTFUL_STEP_S or start_s > 1e11):
        problem = f"samples are {np.median(step_s[is_same]):g} apart, in no stated unit; give mobility.time_unit"
        raise samples.error(lines[1], problem)
    times_s = np.unique(keys[:: max(1, keys.size // 100_000)] & ((1 << TIME_BITS) - 1)) / 1e6
    if start_s < _HALF_DAY_S < np.diff(times_s).max(initial=0) and times_s[-1] < 2 * _HALF_DAY_S:
        raise samples.error(
            lines[0], "the file is empty for over 12 hours of one day; do the clock times pass midnight?"
        )


def _check_speeds(
    samples: Samples, x_m: Array, y_m: Array, lines: Array, is_same: Array, step_s: Array, speeds_mps: Array
) -> None:
    """A wrong unit of time or length shows as steps that the file's own speeds contradict."""
    steps = np.flatnonzero(is_same & (speeds_mps[:-1] > 2))[:: max(1, is_same.size // 100_000)]
    ratios = np.hypot(x_m[steps + 1] - x_m[steps], y_m[steps + 1] - y_m[steps]) / step_s[steps] / speeds_mps[steps]
    # Wide enough for speeds in km/h, and for corners cut between samples.
    if steps.size >= 3 and not 0.1 < np.median(ratios) < 10:
        problem = f"vehicles move {np.median(ratios):.2g} times as fast as their speeds say"
        raise samples.error(lines[steps[0] + 1], f"{problem}; check mobility.time_unit and mobility.length_unit")


def _to_metres(
    samples: Samples,
    given: str | None,
    x: Array,
    y: Array,
    lines: Array,
    is_same: Array,
    step_s: Array,
    speeds_mps: Array,
) -> None:
    units, why = given or samples.coordinates, "that was set" if given else "the file says so"
    if units is None:
        steps = np.flatnonzero(is_same)[:: max(1, is_same.size // 100_000)]
        rates = np.hypot(x[steps + 1] - x[steps], y[steps + 1] - y[steps]) / step_s[steps]
        units, why = coordinates.infer_units(samples.path, x, y, rates, speeds_mps[steps])
    if units == "degrees":
        longitude, latitude = coordinates.project(samples.path, x, y, lines)
        samples.notes.append(
            f"x and y are degrees ({why}), turned into metres from {longitude:.6f} E, {latitude:.6f} N"
        )
    else:
        coordinates.check_metres(samples.path, x, y, lines)
        samples.notes.append(f"x and y are lengths, not degrees ({why})")


def _absences(samples: Samples, max_gap_s: float | None, first: Array, is_same: Array, step_s: Array) -> Array:
    """The steps that are much longer than the vehicle's usual one, or than the file's if it has few."""
    is_absent = np.zeros_like(is_same)
    if samples.is_continuous or not is_same.any():
        return is_absent
    if max_gap_s is not None:
        samples.notes.append(f"a vehicle is absent where its samples are over {max_gap_s:g} s apart")
        is_absent = is_same & (step_s > max_gap_s * 1.000001)
        return is_absent
    listed_s = np.diff(sorted(samples.steps_s))
    common_s = float(np.quantile(listed_s if listed_s.size else step_s[is_same], 0.5, method="lower"))
    for begin, end in zip(first.tolist(), [*(first[1:] - 1).tolist(), step_s.size], strict=True):
        own_s = step_s[begin:end]
        if own_s.size and own_s.max() > _ABSENT_STEPS * min(common_s, own_s.min()):
            usual_s = np.quantile(own_s, 0.5, method="lower") if own_s.size >= 3 else common_s
            is_absent[begin:end] = own_s > _ABSENT_STEPS * usual_s
    samples.notes.append(
        f"samples are usually {common_s:g} s apart, and a missed one is an absence; see mobility.max_gap_s"
    )
    return is_absent


def _teleports(samples: Samples, x_m: Array, y_m: Array, speeds_mps: Array, is_step: Array, step_s: Array) -> Array:
    moved_m = np.hypot(np.diff(x_m).astype(np.float32), np.diff(y_m).astype(np.float32))
    if samples.is_continuous:
        is_jump: Array = is_step & (step_s < 1e-5) & (moved_m > 0.01)
        return is_jump
    # The speeds around a step: those that the file reports at its ends, and those of the steps beside it.
    own_mps = np.where(is_step, moved_m / step_s, np.float32(np.nan))
    around_mps = np.fmax(speeds_mps[:-1], speeds_mps[1:])
    np.fmax(around_mps[1:], own_mps[:-1], out=around_mps[1:])
    np.fmax(around_mps[:-1], own_mps[1:], out=around_mps[:-1])
    allowed_mps = np.fmin(_SPEED_FACTOR * around_mps + _ACCELERATION_MPS2 * step_s / 4, _FASTEST_MPS)
    is_teleport: Array = is_step & (moved_m > allowed_mps * step_s + _LANE_CHANGE_M)
    return is_teleport
