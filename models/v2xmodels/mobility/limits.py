"""The sizes past which mobility models refuse their input."""

MAX_VEHICLES = 1_000_000
MAX_LENGTH_M = 1e11  # of a road or a block; a thousand of them stay within the positions that a simulation takes
_LONGEST_WARMUP_S = 10.0


def short_warmup_s(duration_s: float) -> float:
    """For traffic that is no steady state, so that most of it counts."""
    return min(_LONGEST_WARMUP_S, int(duration_s * 2) / 10)
