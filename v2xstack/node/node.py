"""A vehicle or roadside unit."""

import functools
import types
from collections.abc import Mapping
from typing import Any, Protocol

from v2xstack.app.app import App
from v2xstack.app.port import offer
from v2xstack.app.runner import reacts
from v2xstack.core import specs
from v2xstack.core.errors import SettingError, V2xError
from v2xstack.core.events import NodeId
from v2xstack.mac.mac import Mac
from v2xstack.mac.observation import Observation
from v2xstack.mac.settings import MacSettings
from v2xstack.node.equipment import Equipment, equip
from v2xstack.node.layers import Layers
from v2xstack.node.parts import check_flow_name
from v2xstack.phy.context import Context
from v2xstack.phy.phy import Phy
from v2xstack.phy.ue import ABSENT, Ue
from v2xstack.radio.packet import BSM_FLOW, Packet, check_packet
from v2xstack.radio.settings import PhySettings
from v2xstack.radio.vehicle import Vehicle


class Road(Protocol):
    """What moves the nodes. It knows each by its place among them."""

    def switch(self, serial: int, is_on: bool, *, for_good: bool = False) -> None: ...

    def is_on(self, serial: int) -> bool: ...

    def position_m(self, serial: int) -> tuple[float, float] | None: ...

    def vehicle(self, serial: int) -> Vehicle: ...


class Node:
    """A vehicle or roadside unit: its apps, a `mac` and a `phy`, built from the installed stack when first needed.

    To change one node, assign `app`, `mac`, `mac.rri_policy`, `mac.selector`, `mac.settings` or `phy.power_dbm`.
    The power and a MAC change at once, and another model when the booked packets end.
    """

    __slots__ = ("_context", "_last_apps", "_layers", "_phy", "_road", "equipment", "is_vehicle", "ue", "visits")

    def __init__(self, context: Context, road: Road, node_id: NodeId, serial: int, is_vehicle: bool) -> None:
        self._context, self._road, self.is_vehicle, self.ue = context, road, is_vehicle, Ue(context, node_id, serial)
        self.equipment: Equipment | None = None
        self.visits = 0
        self._phy: Phy | None = None
        self._layers: Layers | None = None
        self._last_apps: Mapping[str, App] | None = None

    def __repr__(self) -> str:
        return f"Node({self.id!r})"

    @property
    def id(self) -> NodeId:
        return self.ue.node

    @property
    def phy(self) -> Phy:
        self._phy = self._phy or Phy(self._context, self.ue)
        return self._phy

    @property
    def phy_settings(self) -> PhySettings:
        """`phy.settings`, without building the radio."""
        return self._context.medium.phy

    @property
    def mac(self) -> Mac:
        """Assign a MAC or a SPEC to replace it. The packets that waited in the last one count as dropped."""
        return self._built().mac

    @mac.setter
    def mac(self, mac: Any) -> None:
        if isinstance(mac, Mac) and "surroundings" in vars(mac):
            raise SettingError(f"{specs.title_of(mac)} was installed already; node {self.id} needs a new instance")
        self._replace("mac_settings" if isinstance(mac, MacSettings | Mapping) else "mac", mac)

    @property
    def app(self) -> Any:
        """That of the BSMs, or None. Assign an app or a SPEC to replace it."""
        return self.apps.get(BSM_FLOW)

    @app.setter
    def app(self, app: Any) -> None:
        self._replace("app", app)

    @property
    def apps(self) -> Mapping[str, App]:
        """Its own copy of each flow's app. Those that receive or have a port can still be read once it has left."""
        if self._last_apps is not None:
            return self._last_apps
        return types.MappingProxyType({flow: runner.app for flow, runner in self._built().apps.items()})

    @property
    def is_on(self) -> bool:
        return self._road.is_on(self.ue.serial)

    @property
    def is_present(self) -> bool:
        """Whether it takes part: it is on the road, and switched on."""
        return self.ue.index != ABSENT

    @property
    def position_m(self) -> tuple[float, float] | None:
        """The true position; None while the node is not on the road."""
        return self.ue.position_m() if self.is_present else self._road.position_m(self.ue.serial)

    @property
    def vehicle(self) -> Vehicle:
        """Its controls, if its mobility can be driven."""
        return self._road.vehicle(self.ue.serial)

    def observe(self) -> Observation:
        """What this node's policy would see now."""
        self.ue.present_index()
        return self.mac.observe()

    def send(self, packet: Packet, flow: str = BSM_FLOW) -> None:
        """Send a packet now, as the app of that flow would. The node needs no such app."""
        if flow != BSM_FLOW:
            check_flow_name(flow)
        check_packet(packet, self.phy.settings, self.ue.power_dbm)
        if not self.is_on:
            raise V2xError(f"node {self.id} cannot send: it is switched off")
        if self.is_present:
            self._send(packet, flow)
        else:  # it may be about to join
            self._context.scheduler.schedule(0, functools.partial(self._send, packet, flow))

    def switch_off(self) -> None:
        """From this slot on it sends and hears nothing, and is in no metric. It drives on."""
        self._switch(False)

    def switch_on(self) -> None:
        """It joins as a newcomer does."""
        self._switch(True)

    def leave(self, for_good: bool = True) -> None:
        """Take the node off the road, whatever its mobility says."""
        if not for_good:
            raise SettingError(f"node {self.id} can only leave for good; to let it return, use switch_off")
        self._road.switch(self.ue.serial, False, for_good=True)

    def installed(self) -> Equipment:
        if self.equipment is None:
            raise SettingError(
                f"node {self.id} has no stack; call Stack(...).install(nodes) for every node. For vehicles that appear "
                "during the run, give it the very list that add_vehicles returned"
            )
        return self.equipment

    def equip(self, equipment: Equipment) -> None:
        self._context.note_change(self.id, "equipment", self.equipment, equipment)
        self.equipment, self._last_apps = equipment, None
        if equipment.stack.power_dbm is not None:
            self.phy.power_dbm = equipment.stack.power_dbm
        if self._layers:
            self._layers.build(equipment, {})

    def attach(self) -> None:
        """For the road: join the medium. Once the update has begun, `start`."""
        layers = self._built()
        self.ue.attach()
        layers.visits = self.visits = self.visits + 1
        layers.configure_radio()

    def start(self) -> None:
        self._built().start()

    def detach(self, cause: str, for_good: bool) -> None:
        self._built().stop(cause)
        self.ue.detach()
        if for_good:
            apps = self.apps
            self.release()
            if any(reacts(type(app)) for app in apps.values()):
                self._last_apps = apps

    def release(self) -> None:
        """Free the layers, which refer back to this node."""
        if self._layers:
            self._layers.release()
        self._layers = self._phy = self._last_apps = self.ue.mac = None

    def _send(self, packet: Packet, flow: str) -> None:
        if not self.is_present:
            raise V2xError(f"node {self.id} cannot send at t = {self._context.events.now_s:g} s: it is not on the road")
        offer(self.mac, packet, flow, self._built().is_ready())

    def _switch(self, is_on: bool) -> None:
        before = self.is_on
        self._road.switch(self.ue.serial, is_on)
        self._context.note_change(self.id, "is_on", before, is_on)

    def _replace(self, part: str, model: Any) -> None:
        """Swap a part of the stack. An instance is used as it is, not copied."""
        layers, before = self._built(), self.installed()
        self.equipment = equip(before.stack.with_part(part, model), self.phy.settings)
        self._context.note_change(self.id, "equipment", before, self.equipment)
        kept: dict[str, Any] = {
            "mac": layers.mac,
            "rri": layers.mac.rri_policy,
            "selector": layers.mac.selector,
            "apps": dict(self.apps),
        }
        models, name = (kept["apps"], BSM_FLOW) if part == "app" else (kept, part)
        models.pop(name, None)
        if isinstance(model, specs.Model):
            models[name] = model
        layers.build(self.equipment, kept)
        self._last_apps = None

    def _built(self) -> Layers:
        if self._layers is None:
            layers = Layers(
                self._context, self.ue, self.phy, self._replace, functools.partial(self._road.vehicle, self.ue.serial)
            )
            layers.build(self.installed(), {})
            self._layers = layers
        return self._layers
