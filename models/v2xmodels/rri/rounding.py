"""From a rule's interval to an RRI."""


def nearest_rri_ms(interval_ms: float) -> int:
    """The nearest that the standard allows: whole ms up to 100, and then hundreds up to 1000."""
    return max(round(interval_ms), 1) if interval_ms < 100 else min(100 * int(interval_ms / 100 + 0.5), 1000)
