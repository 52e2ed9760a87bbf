"""The base of resource selectors, what they are asked and what they answer."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.specs import Model
from v2xstack.core.tuples import KeywordFields
from v2xstack.mac.settings import MacSettings
from v2xstack.phy.neighbours import Neighbours
from v2xstack.phy.sensing import Sensing
from v2xstack.phy.transmission import MAX_GAP_SLOTS
from v2xstack.radio.settings import PhySettings


class _Request(NamedTuple):
    sensing: Sensing
    first_slot: int
    shape: tuple[int, int]
    width: int  # subchannels
    stride: int  # column j starts at subchannel j * stride
    rri_ms: int  # 0 for a single packet
    counter: int
    window_ms: float  # from now to the last candidate (T2)
    threshold_dbm: float
    priority: int
    mac: MacSettings
    rng: np.random.Generator


class Request(KeywordFields, _Request):
    """One selection. Its candidates form a grid of `shape`: pool slots by starting subchannels.

    Row i is the logical slot `first_slot + i`; logical slots count the pool's slots alone.
    `shared` is what the BSMs are going to carry, unless the selector answers with a value of its own.
    `checked_slot` is that of the booked resource which is looked at again, and None in a selection.
    """

    shared: Any = None
    checked_slot: int | None = None

    def __new__(
        cls,
        sensing: Sensing,
        first_slot: int,
        shape: tuple[int, int],
        width: int,
        stride: int,
        rri_ms: int,
        counter: int,
        window_ms: float,
        threshold_dbm: float,
        priority: int,
        mac: MacSettings,
        rng: np.random.Generator,
        *,
        shared: Any = None,
        checked_slot: int | None = None,
    ) -> Self:
        fields = (
            sensing,
            first_slot,
            shape,
            width,
            stride,
            rri_ms,
            counter,
            window_ms,
            threshold_dbm,
            priority,
            mac,
            rng,
        )
        request = tuple.__new__(cls, fields)
        if shared is not None or checked_slot is not None:
            request._keep(shared=shared, checked_slot=checked_slot)
        return request

    @property
    def neighbours(self) -> Neighbours:
        """As a policy sees them, with what they share."""
        return self.sensing.neighbours()

    def record(self, /, **values: float | None) -> None:
        """As `Simulation.record`."""
        self.sensing.record(**values)

    def mean_power_mw(self, period_ms: int | None = None) -> tuple[Array, Array]:
        """Each candidate's mean sensed power over its past occurrences, and the rows that missed one.

        Occurrences are `period_ms` apart: by default the RRI, or 100 ms where the history is shorter.
        """
        if period_ms is None:
            period_ms = self.rri_ms if 0 < self.rri_ms <= self.sensing.window_ms else 100
        elif period_ms < 1 or period_ms != int(period_ms):
            raise ValueError(f"period_ms = {period_ms}: must be a whole number from 1")
        return self.sensing.fold(int(period_ms), self.first_slot, self.shape, self.width, self.stride)

    def total_power_mw(self, threshold_dbm: float) -> float:
        """A threshold as the total power of a packet of this width, whatever `mac.threshold_reference` is."""
        return self.sensing.total_power_mw(threshold_dbm, self.width)


class _Candidates(NamedTuple):
    allowed: Array
    threshold_dbm: float | None  # where the threshold ended, if there is one
    preempted: Array | None  # those that a reservation of higher priority claims


class Candidates(KeywordFields, _Candidates):
    """The resources that the MAC may draw from, as booleans of `Request.shape`.

    In a selection for a BSM, `shared` and `shared_bytes` take the place of the policy's. If the BSM then needs another
    width, the selector is asked again for that. Each resource is drawn from those that are also `preferred`, if any is.
    """

    shared: Any = None
    shared_bytes: int = 0
    preferred: Array | None = None

    def __new__(
        cls,
        allowed: Array,
        threshold_dbm: float | None = None,
        preempted: Array | None = None,
        *,
        shared: Any = None,
        shared_bytes: int = 0,
        preferred: Array | None = None,
    ) -> Self:
        candidates = tuple.__new__(cls, (allowed, threshold_dbm, preempted))
        if not (shared is None and shared_bytes == 0):
            candidates._keep(shared=shared, shared_bytes=shared_bytes)
        if preferred is not None:
            candidates._keep(preferred=preferred)
        return candidates


class ResourceSelector(Model):
    """Where in the grid to send. Implement `candidates`; the MAC draws uniformly from them."""

    kind: ClassVar[str] = "selector"
    uses_scis: ClassVar[bool] = False  # set it to read `Sensing.scis`
    max_gap_slots: ClassVar[int] = MAX_GAP_SLOTS  # between the copies of a packet
    points_back: ClassVar[bool] = False  # a retransmission's SCI describes the first copy, by a negative gap
    max_window_ms: ClassVar[int] = 1000  # of the selection window
    sleeps: ClassVar[bool] = False  # the node senses only in the slots that `Sensing.count_listening` is told of

    def candidates(self, request: Request) -> Candidates | Array:
        """At least one candidate."""
        raise NotImplementedError("a resource selector must implement candidates(request)")

    def mac_defaults(self, slots_per_ms: int) -> dict[str, Any]:
        """Values for the MAC settings that the user left open."""
        return {
            "threshold_dbm": -90.0,
            "threshold_reference": "total",
            "aligned_starts": True,
            "sensing_window_ms": 100,
            "t1_slots": 1,
        }

    def power_window_ms(self, sensing_window_ms: int) -> int:
        """How much of the sensing window is kept as received power. Policies see the same."""
        return sensing_window_ms

    def check(self, phy: PhySettings, mac: MacSettings) -> None:
        """Before the run, raise a `SettingError` or warn about settings that do not suit this selector."""

    def uses_priority(self) -> bool:
        """False lets a run warn of priorities that can have no effect."""
        return True

    def pool_rri_ms(self, rri_ms: int) -> int:
        """The RRI that is used when a policy asks for this one."""
        return rri_ms

    def counter_range(self, rri_ms: int) -> tuple[int, int]:
        """The lowest and highest reselection counter: 0.5 to 1.5 s, and at least 5 to 15 packets."""
        return (5, 15) if rri_ms >= 100 else (-(-500 // rri_ms), 1500 // rri_ms)

    def reevaluation_slots(self, slots_per_ms: int) -> int | None:
        """How long before a resource is first announced it is checked again; None for never."""
        return None

    def preemption_slots(self, slots_per_ms: int, priority: int) -> int | None:
        """How long before each announced resource `Candidates.preempted` is checked; None for never."""
        return None
