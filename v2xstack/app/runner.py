"""Running one app on one node."""

import functools
import inspect
import math
from collections.abc import Callable

from v2xstack.app.app import App
from v2xstack.app.port import Port, hand_down, purpose_of
from v2xstack.core import specs
from v2xstack.core.errors import PluginError
from v2xstack.core.scheduler import Scheduler
from v2xstack.mac.mac import Mac
from v2xstack.mac.observation import Observation
from v2xstack.mac.semi_persistent import Repeater, repeater_of
from v2xstack.phy.batches import Receptions
from v2xstack.radio.packet import BSM_FLOW, Packet, Reception, check_packet
from v2xstack.radio.vehicle import Vehicle

_are_equal = tuple.__eq__


class AppRunner:
    """Starts its app, calls `generate` when that is due, and gives it the packets of its flow."""

    __slots__ = (
        "_checked",
        "_flow",
        "_is_steady",
        "_plain",
        "_port",
        "_purpose",
        "_repeat",
        "_scheduler",
        "_slot_us",
        "_wake_us",
        "app",
        "mac",
    )

    def __init__(self, flow: str, app: App, mac: Mac, scheduler: Scheduler) -> None:
        self._flow, self._purpose, self.mac, self._scheduler = flow, purpose_of(flow), mac, scheduler
        self._slot_us = mac.phy.settings.slot_us
        self._checked: Packet | None = None  # the last packet, which most apps give again
        self._plain: Packet | None = None  # the same, if it has only the fields of a tuple
        self._wake_us: int | None = None  # an event for any other time is void
        self._port: Port | None = None
        self._repeat: Repeater | None = None
        self.take(app)

    def take(self, app: App) -> None:
        """In place of the last. Its `generate` is first called when the last one's would have been."""
        self._close_port()
        self.app = app
        self._is_steady = functools.partial(_is_steady, app) if self._flow == BSM_FLOW else None

    def start(self, wait_slots: int, is_ready: Callable[[], bool], vehicle: Callable[[], Vehicle]) -> None:
        app, self._repeat = self.app, repeater_of(self.mac)
        if not generates(app):
            self._wake_us = None
        elif self._wake_us is None:
            self._wake_after(max(wait_slots, self._booked_slots()))
        if takes_port(type(app)) and self._port is None:
            self._port = Port(self._flow, app, self.mac, is_ready, vehicle)
            self._call(functools.partial(type(app).start, app), self._port)

    def use(self, mac: Mac) -> None:
        """In place of the last, whose timers and runs of packets are gone."""
        self.stop()
        self.mac = mac

    def stop(self) -> None:
        self._wake_us = None
        self._close_port()

    def deliver(self, reception: Reception) -> None:
        self._call(self.app.receive, reception)

    def deliver_batch(self, receptions: Receptions) -> None:
        self._call(self.app.receive_batch, receptions)

    def keeps_to(self, rri_ms: int) -> bool:
        """Whether its app sends one packet per RRI."""
        return _is_steady(self.app, rri_ms)

    def _booked_slots(self) -> int:
        """Until the end of a run of packets that an earlier app of this flow has left."""
        phy = self.mac.phy
        if (run := phy.run) is None or run.end_slot < 0 or run.packet.stamp.flow != self._flow:
            return 0
        return run.packet.stamp.generated_slot + run.count * run.period_slots - phy.slot

    def _close_port(self) -> None:
        if self._port:
            self._port.is_open, self._port = False, None

    def _call(self, method: Callable[..., object], argument: object) -> None:
        try:
            method(argument)
        except PluginError:
            raise
        except Exception as error:
            raise specs.failure(self.app, error, self.mac.phy.where()) from error

    def _wake_after(self, slots: int) -> None:
        scheduler, delay_us = self._scheduler, slots * self._slot_us
        self._wake_us = scheduler.now_us + delay_us
        scheduler.schedule(delay_us, self._wake)

    def _check(self, packet: Packet) -> None:
        if packet is not self._checked:
            if not isinstance(packet, Packet):
                raise TypeError(f"generate returned {packet!r}; it must return a Packet or None")
            check_packet(packet, self.mac.phy.settings, self.mac.phy.power_dbm)
        self._checked, self._plain = packet, None if packet.__dict__ or type(packet) is not Packet else packet

    def _wake(self) -> None:
        if self._wake_us != self._scheduler.now_us:
            return None
        app, mac = self.app, self.mac
        obs = Observation(phy := mac.phy, mac.observable, self._purpose)
        try:
            packet = app.generate(obs)
            is_same = type(packet) is Packet and not packet.__dict__ and _are_equal(packet, self._plain) is True
            if is_same:
                packet = self._plain
            elif packet is not None:
                self._check(packet)
        except PluginError:
            raise
        except Exception as error:
            raise specs.failure(app, error, phy.where()) from error
        is_sent = is_same and self._is_steady and self._repeat and self._repeat(self._is_steady)
        if packet is not None and not is_sent and (run_slots := hand_down(mac, packet, self._flow, self._is_steady)):
            return self._wake_after(run_slots)
        try:
            interval_ms = app.interval_ms(obs)
            if not 1 <= interval_ms < math.inf:
                raise ValueError(f"interval_ms returned {interval_ms!r}; it must be at least 1 and finite")
        except Exception as error:
            raise specs.failure(app, error, phy.where()) from error
        # As a float, so that a narrow numpy integer does not overflow.
        return self._wake_after(round(float(interval_ms) * phy.settings.slots_per_ms))


def generates(app: App) -> bool:
    return specs.overrides(app, App, "generate")


def listens(kind: type[App]) -> bool:
    return kind.receive is not App.receive


def takes_batches(kind: type[App]) -> bool:
    """An app may have a parameter of that name."""
    return kind.receive_batch is not App.receive_batch and inspect.isfunction(kind.receive_batch)


def reacts(kind: type[App]) -> bool:
    """Whether it does more than `generate`."""
    return listens(kind) or takes_batches(kind) or takes_port(kind)


def takes_port(kind: type[App]) -> bool:
    """An app may have a parameter called `start`, or a method of that name that takes no port."""
    return (
        kind.start is not App.start
        and inspect.isfunction(kind.start)
        and len(inspect.signature(kind.start).parameters) > 1
    )


def _is_steady(app: App, rri_ms: int) -> bool:
    try:
        return bool(app.is_steady(rri_ms))
    except Exception as error:
        raise specs.failure(app, error) from error
