"""How long a UE may take."""

_SELECTION_DELAY_SLOTS = {1: 3, 2: 5, 4: 9}


def selection_delay_slots(slots_per_ms: int) -> int:
    """T_proc,1 of TS 38.214 Table 8.1.4-2, which is also T3: from a selection or a check to its resource."""
    return _SELECTION_DELAY_SLOTS[slots_per_ms]
