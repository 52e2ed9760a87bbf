"""The sizes past which mobility models refuse their input."""

MAX_VEHICLES = 1_000_000
MAX_LENGTH_M = 1e11  # of a road or a block; a thousand of them stay within the positions that a simulation takes
