"""What joins an app to its node."""

import functools
import numbers
from collections.abc import Callable

import numpy as np

from v2xstack.core import specs
from v2xstack.core.errors import PluginError, SettingError
from v2xstack.core.events import NodeId
from v2xstack.mac.mac import Mac
from v2xstack.mac.observation import Observation
from v2xstack.mac.semi_persistent import SemiPersistentMac
from v2xstack.radio.packet import BSM_FLOW, Packet, check_packet
from v2xstack.radio.vehicle import Vehicle

_LONGEST_DELAY_MS = 1e12


class Timer:
    """A call that is to come."""

    __slots__ = ("_port",)

    def __init__(self, port: "Port") -> None:
        self._port: Port | None = port

    @property
    def is_pending(self) -> bool:
        """False once it was called or cancelled, or its port has closed."""
        return self._port is not None and self._port.is_open

    def cancel(self) -> None:
        self._port = None


class Port:
    """An app's way to send, set timers, observe and drive. It serves until the node leaves, or the app is replaced."""

    __slots__ = ("_app", "_is_ready", "_mac", "_phy", "_purpose", "_vehicle", "flow", "is_open")

    def __init__(
        self, flow: str, app: specs.Model, mac: Mac, is_ready: Callable[[], bool], vehicle: Callable[[], Vehicle]
    ) -> None:
        self.flow, self._mac, self._vehicle, self.is_open = flow, mac, vehicle, True
        self._app, self._phy, self._is_ready, self._purpose = app, mac.phy, is_ready, purpose_of(flow)

    @property
    def node(self) -> NodeId:
        """The node's id."""
        return self._phy.node

    @property
    def time_s(self) -> float:
        return self._phy.slot * self._phy.settings.slot_us / 1e6

    @property
    def rng(self) -> np.random.Generator:
        """The app's own generator. Draw from no other, or runs will not repeat."""
        return self._phy.stream(self._purpose)

    @property
    def vehicle(self) -> Vehicle:
        """The controls of the node's own vehicle."""
        return self._vehicle()

    def observe(self) -> Observation:
        """What the node knows now."""
        return Observation(self._phy, self._mac.observable, self._purpose)

    def send(self, packet: Packet) -> None:
        """Hand a packet of this flow to the MAC."""
        if not self.is_open:
            raise SettingError(
                f"the port of flow {self.flow!r} is closed: node {self.node} has left, or has another app or MAC"
            )
        check_packet(packet, self._phy.settings, self._phy.power_dbm)
        offer(self._mac, packet, self.flow, self._is_ready())

    def set_timer(self, delay_ms: float, action: Callable[[], object]) -> Timer:
        """Call `action()` after this time, rounded to a slot. Any delay above 0 lasts at least one."""
        if not (isinstance(delay_ms, numbers.Real) and 0 <= delay_ms <= _LONGEST_DELAY_MS and callable(action)):
            raise SettingError(f"a timer needs a delay from 0 ms and a function, not {delay_ms!r} and {action!r}")
        timer, slots = Timer(self), round(float(delay_ms) * self._phy.settings.slots_per_ms) or int(delay_ms > 0)
        self._phy.set_timer(slots, functools.partial(self._call, timer, action))
        return timer

    def record(self, /, **values: float | None) -> None:
        """As `Simulation.record`."""
        self._phy.record(**values)

    def _call(self, timer: Timer, action: Callable[[], object]) -> None:
        if timer.is_pending:
            timer.cancel()
            try:
                action()
            except PluginError:
                raise
            except Exception as error:
                raise specs.failure(self._app, error, self._phy.where()) from error


def purpose_of(flow: str) -> str:
    """Of its app's random stream."""
    return "app" if flow == BSM_FLOW else f"app {flow}"


def offer(mac: Mac, packet: Packet, flow: str, is_ready: bool) -> None:
    """Until the MAC `is_ready`, later in this slot, the packet waits: so it is counted if the node leaves first."""
    if is_ready:
        hand_down(mac, packet, flow)
        return
    phy = mac.phy
    packet = phy.admit(packet, flow)
    if "packet_generated" in phy.events.wanted:
        phy.report_generated(packet, 1)
    phy.set_timer(0, functools.partial(mac.send, packet))


def hand_down(mac: Mac, packet: Packet, flow: str, is_steady: Callable[[int], bool] | None = None) -> int:
    """Give a packet to the MAC. If that booked a whole run of such packets, returns the slots that it lasts."""
    phy = mac.phy
    packet = phy.admit(packet, flow, is_steady)
    try:
        mac.send(packet)
    except Exception as error:
        # The standard MAC names the plugins that it calls, so what is left comes from a script's listener.
        if isinstance(error, PluginError) or type(mac) is SemiPersistentMac:
            raise
        raise specs.failure(mac, error, phy.where()) from error
    run = phy.run if phy.run is not None and phy.run.packet.stamp is packet.stamp else None
    if "packet_generated" in phy.events.wanted:
        phy.report_generated(packet, run.count if run else 1)
    return run.count * run.period_slots if run else 0
