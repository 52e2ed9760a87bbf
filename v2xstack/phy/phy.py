"""A node's radio, as its MAC uses it."""

import functools
import operator
from collections.abc import Callable

import numpy as np

from v2xstack.core import specs
from v2xstack.core.errors import PluginError, SettingError
from v2xstack.core.events import NodeId
from v2xstack.core.streams import stream
from v2xstack.phy.conflicts import Conflicts
from v2xstack.phy.context import Context
from v2xstack.phy.neighbours import Neighbours
from v2xstack.phy.sensing import CBR_MS, Sensing
from v2xstack.phy.transmitter import Transmitter
from v2xstack.phy.ue import Ue
from v2xstack.radio.rri import LEGAL_RRIS_MS, check_rri
from v2xstack.radio.settings import PhySettings

_INTERVALS_MS = range(1, max(LEGAL_RRIS_MS) + 1)


class Phy(Transmitter):
    """Sends in the slots that it is told to, and tells what it has sensed and heard.

    Slots are counted from the start of the run, whether they are in the pool or not.
    """

    __slots__ = ("_streams",)

    def __init__(self, context: Context, ue: Ue) -> None:
        super().__init__(context, ue)
        self._streams: dict[str, np.random.Generator] = {}

    @property
    def node(self) -> NodeId:
        return self._ue.node

    @property
    def roster(self) -> tuple[int, int]:
        """The node's place among all that were added, and their number: what a central plan would tell it."""
        return self._ue.serial, self._context.node_count

    # Read several times for each packet, and a getter in C is twice as fast.
    settings: PhySettings = property(operator.attrgetter("_medium.phy"), doc="The radio that all nodes share.")  # type: ignore[assignment]
    slot: int = property(operator.attrgetter("_medium.slot"), doc="The first slot in which it can still send.")  # type: ignore[assignment]
    is_present: bool = property(operator.attrgetter("_ue.is_present"), doc="On the road, and switched on.")  # type: ignore[assignment]

    @property
    def power_dbm(self) -> float:
        """The total transmit power, and the limit of a packet's own. A new value holds from the next slot on."""
        return self._ue.power_dbm

    @power_dbm.setter
    def power_dbm(self, power_dbm: float) -> None:
        self._ue.set_power(PhySettings(power_dbm=power_dbm).power_dbm)
        self._apply_power()

    @property
    def position_m(self) -> tuple[float, float]:
        return self._ue.position_m()

    @property
    def velocity_mps(self) -> tuple[float, float]:
        return self._medium.velocity_mps(self._ue.present_index())

    def sense(self) -> Sensing:
        """What it has sensed up to now."""
        return Sensing(self._medium, self._ue)

    def neighbours(self, radius_m: float | None = None) -> Neighbours:
        """Senders heard in the last 5 s whose last BSM, carried forward, puts them this near; by default, in range."""
        return self._ue.neighbours(radius_m)

    def local_age(self) -> tuple[float | None, float | None]:
        """The neighbours' mean age in ms, and its cost, since the RRI was last set."""
        age_area, cost_area, slots = self._medium.local_sums(self._ue.present_index())
        if not slots:
            return None, None
        return age_area / slots / self._medium.phy.slots_per_ms, cost_area / slots if self._ue.has_age_cost else None

    def summarise_view(self) -> tuple[int, float | None, float | None]:
        """For a trace, in one call: the number of neighbours at the last update, the local age in ms, and the CBR."""
        medium, ue = self._medium, self._ue
        return medium.summarise_view(ue.present_index(), ue.setup.power_window_ms, medium.pool.logical_period(CBR_MS))

    def set_rri(self, rri_ms: int) -> None:
        """The RRI that its BSMs state and the metrics count. `local_age` starts anew."""
        check_rri("rri_ms", rri_ms)
        self.set_interval(rri_ms)

    def set_interval(self, interval_ms: int) -> None:
        """The same, whether an SCI could state it or not."""
        if interval_ms not in _INTERVALS_MS:
            raise SettingError(f"interval_ms = {interval_ms!r}: must be a whole number from 1 to {_INTERVALS_MS[-1]}")
        self._ue.rri_ms = interval_ms = int(interval_ms)
        self._medium.note_decision(self._ue.present_index(), interval_ms)

    def set_timer(self, slots: int, action: Callable[[], object]) -> None:
        """Call `action()` at the start of the slot this far from `slot`, unless the node has left by then."""
        if operator.index(slots) < 0 or not callable(action):
            raise ValueError(f"a timer needs slots from 0 and a function, not {slots!r} and {action!r}")
        call = functools.partial(self._call, self._ue.epoch, action)
        self._context.scheduler.schedule(int(slots) * self._medium.pool.slot_us, call)

    def is_node(self, destination: object) -> bool:
        """Whether a packet with this destination is a unicast, and not for a group."""
        return not isinstance(destination, tuple | None) and str(destination) in self._context.radios

    def exchange_conflicts(self, threshold_dbm: float, give_up: Callable[[int], object]) -> None:
        """Take part in Release 17's scheme 2, until the node leaves. Call it in `start`.

        The radio warns others of a rival whose RSRP per resource element is above the threshold. When it is warned
        itself, `give_up` gets the slot of its reserved resource.
        """
        if not self.settings.psfch_period:
            raise SettingError("conflict indications need a pool with PSFCH; set phy.psfch_period to 1, 2 or 4")
        epoch, conflicts = self._ue.epoch, self._context.part(Conflicts)
        conflicts.join(self._ue, threshold_dbm, lambda slot: self._call(epoch, functools.partial(give_up, slot)))

    def stream(self, purpose: str) -> np.random.Generator:
        """The node's own generator for a purpose."""
        if purpose not in self._streams:
            self._streams[purpose] = stream(self._context.seed, purpose, self._ue.node)
        return self._streams[purpose]

    def record(self, /, **values: float | None) -> None:
        """As `Simulation.record`."""
        self._ue.record(values)

    def where(self) -> str:
        """The node and the time, for an error."""
        return self._context.where(self._ue.node)

    def _call(self, epoch: int, action: Callable[[], object]) -> None:
        if epoch == self._ue.epoch:
            try:
                action()
            except Exception as error:
                mac = self._ue.mac
                assert mac is not None
                # The standard MAC names the plugins that it calls, so what is left comes from a script's listener.
                if isinstance(error, PluginError) or type(mac).__module__.startswith("v2xstack."):
                    raise
                raise specs.failure(mac, error, self.where()) from error
