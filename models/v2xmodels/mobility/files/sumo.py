"""Where SUMO's vehicles jump without teleporting: over junctions without lanes, and between mesoscopic segments."""

import numpy as np

from v2xmodels.mobility.files.samples import Samples
from v2xmodels.mobility.files.track import MOVING_MPS, Array, Track, has_held_positions, spread_held_positions

WIDEST_JUNCTION_M = 60
_LONGEST_SEGMENT_M = 200  # an edge is cut into equal parts of about 100 m, so up to 150 m; and then comes a junction
_ACCELERATION_MPS2, _BRAKING_MPS2 = 6.0, 9.0


class SumoSamples(Samples):
    """Samples with what the file tells about the run that made them."""

    def __init__(self, path: str, file_format: str) -> None:
        super().__init__(path, file_format)
        self.is_mesoscopic = False
        self.has_junction_lanes: bool | None = None
        self.junction_samples = 0  # of a mesoscopic run, which the reader left at the place before
        self.was_geo_asked = False  # SUMO writes metres all the same if its network has no projection


def is_from_sumo(samples: Samples) -> bool:
    return isinstance(samples, SumoSamples) or "SUMO" in samples.file_format


def mend_mesoscopic(samples: Samples, track: Track, is_step: Array) -> bool:
    """Whether the run was mesoscopic. If so, its positions are mended in place. They may be in any unit."""
    is_stated = isinstance(samples, SumoSamples) and samples.is_mesoscopic
    is_held = has_held_positions(track)
    mended = samples.junction_samples if isinstance(samples, SumoSamples) else 0
    if not mended and (is_stated or is_held or _leaps_backwards(track)):
        mended = _undo_leaps(track, is_step)
    if mended:
        samples.notes.append(
            f"mesoscopic SUMO puts a vehicle on a junction back at the start of its edge; {mended} such sample(s) "
            "take the place before"
        )
    if is_held:
        spread_held_positions(track, is_step)
        samples.notes.append(
            "mesoscopic SUMO gives only the start of a vehicle's road segment, so it is moved evenly from one to "
            "the next; sumo --meso-interpolate-pos gives better positions"
        )
    return is_stated or is_held or bool(mended)


def _leaps_backwards(track: Track) -> bool:
    steps = track.some_steps()
    steps = steps[(steps > 0) & track.is_same[steps - 1] & (track.speeds_mps[steps + 1] > MOVING_MPS)]
    before, place, after = (track.x[at] + 1j * track.y[at] for at in (steps - 1, steps, steps + 1))
    return bool((((after - place) * (place - before).conj()).real < -3 * np.abs(place - before) ** 2).any())


def _undo_leaps(track: Track, is_step: Array) -> int:
    """Where a vehicle leaps back, and then on past the place that it left, it stays at that place instead."""
    places = track.x + 1j * track.y
    starts = np.flatnonzero(np.append(True, ~is_step | (np.diff(places) != 0)))  # of each stay at one place
    is_joined, stays = is_step[starts[1:] - 1], places[starts]
    earlier, left, back, onward = stays[:-3], stays[1:-2], stays[2:-1], stays[3:]
    is_leap = is_joined[:-2] & is_joined[1:-1] & is_joined[2:] & (onward != left)
    is_leap &= (((back - left) * (left - earlier).conj()).real < 0) & (np.abs(onward - left) < np.abs(onward - back))
    is_leap[1:] &= ~is_leap[:-1]  # the way on from a leap is no leap, even into a U-turn
    leaps = np.flatnonzero(is_leap) + 2
    for begin, end in zip(starts[leaps].tolist(), starts[leaps + 1].tolist(), strict=True):
        track.x[begin:end], track.y[begin:end] = track.x[begin - 1], track.y[begin - 1]
    return int((starts[leaps + 1] - starts[leaps]).sum())


def are_hops(
    samples: Samples, is_mesoscopic: bool, excess_m: Array, step_s: Array, before_mps: Array, after_mps: Array
) -> Array:
    """Which of some steps, each `excess_m` longer than its speeds allow, belong to ordinary driving."""
    if is_mesoscopic:
        return excess_m <= _LONGEST_SEGMENT_M
    has_junction_lanes = samples.has_junction_lanes if isinstance(samples, SumoSamples) else None
    if has_junction_lanes or not is_from_sumo(samples):
        return np.zeros(excess_m.size, bool)
    # A teleport ends a standstill at full speed. Over a junction, the speed changes as it always does.
    change_mps2 = (after_mps - before_mps) / step_s
    is_smooth = (change_mps2 <= _ACCELERATION_MPS2) & (change_mps2 >= -_BRAKING_MPS2)
    is_hop: Array = is_smooth | (np.isnan(change_mps2) & (has_junction_lanes is False))
    return is_hop & (excess_m <= WIDEST_JUNCTION_M)
