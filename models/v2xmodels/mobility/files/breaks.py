"""Which steps between samples are driven, and which are absences or teleports."""

import numpy as np

from v2xmodels.mobility.files import sumo
from v2xmodels.mobility.files.samples import Samples
from v2xmodels.mobility.files.track import Array, Track

_ABSENT_STEPS = 1.75  # one missed sample doubles the interval; jitter does not
_BRIDGED_S, _BRIDGED_STEPS = 10.0, 3.5  # in a GPS log: this long, or two missed fixes if that is longer
# A step is a teleport if it is longer than these allow, beyond the speeds around it.
_SPEED_FACTOR, _LANE_CHANGE_M, _ACCELERATION_MPS2, _FASTEST_MPS = 1.25, 6.0, 5.0, 150.0


def absences(samples: Samples, track: Track, max_gap_s: float | None, is_gps_log: bool) -> Array:
    """The steps that are much longer than the vehicle's usual one, or than the file's if it has few."""
    is_same, step_s = track.is_same, track.step_s
    is_absent = np.zeros_like(is_same)
    if samples.is_continuous or not is_same.any():
        return is_absent
    if max_gap_s is not None:
        samples.notes.append(f"a vehicle is absent where its samples are over {max_gap_s:g} s apart")
        is_absent = is_same & (step_s > max_gap_s * 1.000001)
        return is_absent
    listed_s = np.diff(sorted(samples.steps_s))
    common_s = float(np.quantile(listed_s if listed_s.size else step_s[is_same], 0.5, method="lower"))
    begins = np.flatnonzero(is_same & np.append(True, ~is_same[:-1]))
    ends = np.flatnonzero(is_same & np.append(~is_same[1:], True)) + 1
    longest_s = np.maximum.reduceat(np.where(is_same, step_s, 0), begins)
    shortest_s = np.minimum.reduceat(np.where(is_same, step_s, np.inf), begins)
    is_uneven, bridged = longest_s > _ABSENT_STEPS * np.minimum(common_s, shortest_s), 0
    for begin, end in zip(begins[is_uneven].tolist(), ends[is_uneven].tolist(), strict=True):
        own_s = step_s[begin:end]
        usual_s = float(np.sort(own_s)[(own_s.size - 1) // 2]) if own_s.size >= 3 else common_s
        is_absent[begin:end] = is_gap = own_s > _ABSENT_STEPS * usual_s
        if is_gps_log:
            is_absent[begin:end] = own_s > max(_BRIDGED_S * 1.000001, _BRIDGED_STEPS * usual_s)
            bridged += int((is_gap & ~is_absent[begin:end]).sum())
    rule = "a missed one is an absence"
    if is_gps_log:
        rule = f"{bridged} gap(s) of up to {_BRIDGED_S:g} s or two missed fixes are bridged in a straight line"
    samples.notes.append(f"samples are usually {common_s:g} s apart, and {rule}; see mobility.max_gap_s")
    return is_absent


def longest_step_m(speed_mps: Array | float, step_s: Array | float) -> Array:
    """That can be driven at about this speed."""
    fastest_mps = np.fmin(_SPEED_FACTOR * speed_mps + _ACCELERATION_MPS2 / 4 * step_s, _FASTEST_MPS)
    longest_m: Array = fastest_mps * step_s + _LANE_CHANGE_M
    return longest_m


def jumps(samples: Samples, track: Track, is_step: Array, is_mesoscopic: bool) -> tuple[Array, Array]:
    """Whether each step is a teleport, and the steps that are too long only because SUMO skips a piece of road."""
    step_s, speeds_mps = track.step_s, track.speeds_mps
    moved_m = np.square(np.diff(track.x).astype(np.float32))
    moved_m += np.square(np.diff(track.y).astype(np.float32))
    np.sqrt(moved_m, out=moved_m)
    if samples.is_continuous:
        return is_step & (step_s < 1e-5) & (moved_m > 0.01), np.zeros(0, np.int64)
    # The speeds around a step: those that the file reports at its ends, and those of the steps beside it.
    own_mps = np.where(is_step, moved_m / step_s, np.float32(np.nan))
    around_mps = np.fmax(speeds_mps[:-1], speeds_mps[1:])
    np.fmax(around_mps[1:], own_mps[:-1], out=around_mps[1:])
    np.fmax(around_mps[:-1], own_mps[1:], out=around_mps[:-1])
    longest_m = longest_step_m(around_mps, step_s)
    is_teleport = is_step & (moved_m > longest_m)
    at = np.flatnonzero(is_teleport)
    excess_m = moved_m[at] - longest_m[at] + _LANE_CHANGE_M
    hops = at[sumo.are_hops(samples, is_mesoscopic, excess_m, step_s[at], speeds_mps[at], speeds_mps[at + 1])]
    is_teleport[hops] = False
    if hops.size:
        cause = "between mesoscopic segments" if is_mesoscopic else "over junctions without internal lanes"
        samples.notes.append(
            f"{hops.size} hop(s) of up to {moved_m[hops].max():.0f} m {cause} are driven, not teleports"
        )
    return is_teleport, hops


def lost_share(samples: Samples, track: Track, is_break: Array) -> float:
    """Of the time between each vehicle's first and last sample, the share in which it is not on the road."""
    lost_s, all_s = (float(track.step_s.sum(where=which, dtype=np.float64)) for which in (is_break, track.is_same))
    if not lost_s or samples.is_continuous:
        return 0.0
    percent = np.format_float_positional(100 * lost_s / all_s, precision=2, fractional=False, trim="-")
    hint = "" if sumo.is_from_sumo(samples) else "; mobility.max_gap_s bridges longer gaps"
    lost = f"{round(lost_s, 2):,.10g} of {round(all_s, 2):,.10g} s of vehicle time ({percent} %)"
    samples.notes.append(f"{lost} are lost to absences and teleports{hint}")
    return lost_s / all_s
