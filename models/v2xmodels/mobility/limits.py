"""The size past which every mobility model refuses its input."""

MAX_VEHICLES = 1_000_000
