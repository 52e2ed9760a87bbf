"""The MAC's settings."""

from typing import Any, Literal, Protocol

import attrs

from v2xstack.core.errors import SettingError
from v2xstack.core.settings import setting

MAX_COUNTER = 1_000_000
ThresholdReference = Literal["total", "per-re"]


class _Selector(Protocol):
    def mac_defaults(self, slots_per_ms: int) -> dict[str, Any]: ...


@attrs.frozen(kw_only=True)
class MacSettings:
    """Sensing and scheduling. A value of None is left to the selector."""

    threshold_dbm: float | None = setting(None, "Starting sensing threshold", minimum=-200, maximum=30)
    threshold_reference: ThresholdReference | None = setting(
        None, "Whether thresholds are of a packet's total power or per resource element"
    )
    aligned_starts: bool | None = setting(None, "Packets start only at multiples of their width")
    sensing_window_ms: int | None = setting(None, "Length of the sensing history", minimum=100, maximum=1100)
    t1_slots: int | None = setting(None, "Slots from a selection to its first candidate", minimum=1, maximum=17)
    min_free_share: float = setting(
        0.2, "Share of candidates that must remain (X); 0: just one", choices=(0, 0.2, 0.35, 0.5)
    )
    counter: tuple[int, ...] | None = setting(
        None, "Reselection counter, or its lowest and highest; 1: geometric persistence", minimum=1, maximum=MAX_COUNTER
    )
    keep_probability: float = setting(0.0, "Chance to keep a resource when its counter ends", minimum=0, maximum=1)
    announce_release: bool = setting(True, "The last SCI of a reservation announces no further period")
    transmissions: int = setting(1, "Blind transmissions of each packet", minimum=1, maximum=32)
    resources_per_sci: int = setting(3, "Resources that an SCI describes, its own included", choices=(2, 3))
    scheduling: Literal["semi-persistent", "dynamic"] = setting(
        "semi-persistent", "Reserve a resource for a counter's length, or select one for each packet"
    )
    late_packets: Literal["reselect", "one-off", "drop"] = setting(
        "reselect", "What to do when the reservation would miss a packet's delay budget"
    )
    reselect_after: int | None = setting(None, "Reselect after this many unused periods", minimum=1, maximum=9)
    cr_limit: Literal["none", "etsi"] = setting("none", "Drop packets to keep ETSI's channel occupancy limits")
    queue: Literal["newest", "fifo", "lifo"] = setting("newest", "Which of the BSMs that wait are kept, and sent first")
    queue_length: int = setting(32, "The most BSMs that wait in a FIFO or LIFO queue", minimum=1, maximum=100_000)
    listen_ms: int = setting(100, "Listening time after joining", minimum=0, maximum=60_000)
    stagger_ms: int = setting(100, "The first packet comes at random within this time", minimum=0, maximum=60_000)

    def __attrs_post_init__(self) -> None:
        if self.counter and (len(self.counter) > 2 or self.counter[0] > self.counter[-1]):
            raise SettingError(f"counter = {list(self.counter)}: must be one number, or [lowest,highest]")

    def resolved(self, selector: _Selector, slots_per_ms: int) -> "MacSettings":
        """These settings with the selector's own values in place of None."""
        defaults = selector.mac_defaults(slots_per_ms)
        return attrs.evolve(self, **{name: value for name, value in defaults.items() if getattr(self, name) is None})
