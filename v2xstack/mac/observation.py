"""What a policy and an app may know."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from v2xstack.core.events import NodeId, Record
from v2xstack.core.specs import plain
from v2xstack.mac.selector import Candidates, Request, ResourceSelector
from v2xstack.mac.settings import MacSettings
from v2xstack.phy.neighbours import Neighbours
from v2xstack.phy.phy import Phy
from v2xstack.phy.sensing import Sensing, StaleObservationError
from v2xstack.radio.packet import Packet


class Observable:
    """What a MAC shows of itself."""

    __slots__ = ("base_threshold_dbm", "final_threshold_dbm", "narrow", "rri_ms", "selector", "settings", "width")

    def __init__(self) -> None:
        self.rri_ms: int | None = None
        self.width = 1  # of the newest BSM
        self.narrow: Callable[[Packet, Request, Candidates], Candidates] | None = None  # a MAC's own word on candidates

    def take(self, settings: MacSettings, selector: ResourceSelector) -> None:
        self.settings, self.selector = settings, selector
        self.base_threshold_dbm = self.final_threshold_dbm = settings.threshold_dbm or 0.0


class Observation:
    """What one vehicle knows now, read-only. Values are worked out when read, so read them at once."""

    __slots__ = ("_logged", "_mac", "_neighbours", "_phy", "_purpose", "_sensing", "_slot")

    def __init__(self, phy: Phy, mac: Observable, purpose: str = "policy") -> None:
        self._phy, self._mac, self._purpose, self._slot = phy, mac, purpose, phy.slot
        self._sensing: Sensing | None = None
        self._neighbours: Neighbours | None = None
        self._logged: dict[str, Any] | None = None

    @property
    def time_s(self) -> float:
        return self._slot * self._phy.settings.slot_us / 1e6

    @property
    def node(self) -> NodeId:
        """The vehicle's id."""
        return self._phy.node

    @property
    def rng(self) -> np.random.Generator:
        """The vehicle's own generator. Draw from no other, or runs will not repeat."""
        return self._phy.stream(self._purpose)

    @property
    def previous_rri_ms(self) -> int | None:
        """The RRI in use until now; None before the first selection."""
        self._current()
        return self._mac.rri_ms

    @property
    def previous_threshold_dbm(self) -> float:
        """Where the threshold ended in the last selection."""
        self._current()
        return self._mac.final_threshold_dbm

    @property
    def base_threshold_dbm(self) -> float:
        """`mac.threshold_dbm`."""
        return self._mac.base_threshold_dbm

    @property
    def min_free_share(self) -> float:
        """`mac.min_free_share`."""
        return self._mac.settings.min_free_share

    @property
    def resources_per_ms(self) -> float:
        """How many packets like this vehicle's fit in the pool per ms without overlap."""
        phy = self._phy.settings
        return phy.subchannel_count // self._mac.width * phy.pool.logical_period(1000) / 1000

    @property
    def position_m(self) -> tuple[float, float]:
        return self._current().position_m

    @property
    def velocity_mps(self) -> tuple[float, float]:
        return self._current().velocity_mps

    @property
    def speed_mps(self) -> float:
        return math.hypot(*self.velocity_mps)

    @property
    def neighbours(self) -> Neighbours:
        """Senders heard in the last 5 s whose last BSM, carried forward, puts them in range."""
        if self._neighbours is None:
            self._neighbours = self._current().neighbours()
        return self._neighbours

    def neighbours_within(self, radius_m: float) -> Neighbours:
        """The same for a radius of the policy's own, whatever `metrics.range_m` is."""
        return self._current().neighbours(radius_m)

    @property
    def local_aoi_ms(self) -> float | None:
        """The time average of the neighbours' mean age since the last decision; None without any."""
        return self._current().local_age()[0]

    @property
    def local_age_cost(self) -> float | None:
        """The same for the policy's `age_cost()`, with neighbours weighed by their weights."""
        return self._current().local_age()[1]

    @property
    def sensing(self) -> Sensing:
        """The raw sensing history."""
        if self._sensing is None:
            self._sensing = self._current().sense()
        return self._sensing

    @property
    def cbr(self) -> float | None:
        """The channel busy ratio of the last 100 ms."""
        return self.sensing.cbr

    def free_share(self, rri_ms: float, threshold_dbm: float | None = None) -> float:
        """The share of that RRI's candidates that energy sensing finds free, whatever the selector."""
        return self.free_shares((rri_ms,), threshold_dbm)[0]

    def free_shares(self, rris_ms: Sequence[float], threshold_dbm: float | None = None) -> list[float]:
        """`free_share` for several RRIs, in one pass over the history."""
        threshold_dbm = self._mac.base_threshold_dbm if threshold_dbm is None else threshold_dbm
        shares: list[float] = self.sensing.free_shares(rris_ms, threshold_dbm, self._mac.width).tolist()
        return shares

    def pool_rri_ms(self, rri_ms: int) -> int:
        """The RRI that the selector's pool would grant for this one."""
        return self._mac.selector.pool_rri_ms(rri_ms)

    def counter_range(self, rri_ms: int) -> tuple[int, int]:
        """The lowest and highest counter that would be drawn for this RRI: `mac.counter`, or else the selector's."""
        counter = self._mac.settings.counter
        return (counter[0], counter[-1]) if counter else self._mac.selector.counter_range(rri_ms)

    def log(self, **fields: Any) -> None:
        """Add fields to this decision's `rri_decided` event, each prefixed with `policy_`."""
        if "rri_decided" in self._phy.events.wanted:
            self._logged = logged = self._logged or {}
            for name, value in fields.items():
                logged["policy_" + name] = plain(value)

    def record(self, /, **values: float | None) -> None:
        """As `Simulation.record`."""
        self._phy.record(**values)

    def _current(self) -> Phy:
        if self._phy.slot != self._slot or not self._phy.is_present:
            raise StaleObservationError
        return self._phy


def add_logged_fields(obs: Observation, record: Record) -> None:
    """What the policy logged, and the number of neighbours if it looked at them."""
    if obs._neighbours is not None:
        record["neighbours"] = len(obs._neighbours)
    if obs._logged:
        record |= obs._logged


def used_sensing(obs: Observation) -> Sensing | None:
    return obs._sensing
