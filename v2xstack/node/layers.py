"""The apps and the MAC of one node, joined to its radio."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from v2xstack.app.app import App
from v2xstack.app.runner import AppRunner, generates, listens, takes_batches
from v2xstack.core import specs
from v2xstack.core.blame import Blame
from v2xstack.core.errors import PluginError
from v2xstack.core.streams import stream_key
from v2xstack.mac.mac import Mac, Surroundings, forget, install
from v2xstack.mac.policy import RriPolicy
from v2xstack.medium.settings import AgeCost
from v2xstack.node.equipment import Equipment
from v2xstack.phy.context import Context
from v2xstack.phy.phy import Phy
from v2xstack.phy.ue import Ue
from v2xstack.radio.packet import BSM_FLOW, Outcome, Reception
from v2xstack.radio.vehicle import Vehicle


class _ThroughMac(NamedTuple):
    mac: Mac
    phy: Phy

    def receive(self, reception: Reception) -> None:
        with Blame(self.mac, self.phy.where(), passes=PluginError):
            self.mac.receive(reception)


class Layers:
    __slots__ = (
        "_context", "_is_started", "_pace", "_phy", "_replace_part", "_template", "_ue", "_vehicle", "apps", "mac",
        "visits",
    )  # fmt: skip

    mac: Mac

    def __init__(
        self,
        context: Context,
        ue: Ue,
        phy: Phy,
        replace_part: Callable[[str, Any], None],
        vehicle: Callable[[], Vehicle],
    ) -> None:
        self._context, self._ue, self._phy, self._replace_part = context, ue, phy, replace_part
        self._vehicle = vehicle
        self.apps: dict[str, AppRunner] = {}
        self.visits, self._is_started = 0, False
        self._template: Mac | None = None
        self._pace: RriPolicy | None = None  # whose constant RRI the app follows, under a MAC that asks no policy

    def build(self, equipment: Equipment, kept: Mapping[str, Any]) -> None:
        """With copies of the stack's models, but for those that are `kept`: "rri", "selector", "mac" and "apps"."""
        stack = equipment.stack
        if self._phy.is_present:
            self._context.batches.hand_over_to(self._ue.index)
        if "mac" in kept:
            if kept["mac"] is not self.mac:
                self._swap_mac(kept["mac"])
        elif not (self._template is equipment.mac and equipment.has_standard_mac):
            self._swap_mac(type(equipment.mac)() if equipment.has_standard_mac else specs.copy_of(equipment.mac))
        self._template, self._ue.setup = equipment.mac, equipment.radio
        policy, selector = (
            kept[name] if name in kept else specs.copy_of(getattr(stack, name)) for name in ("rri", "selector")
        )
        parts = {"settings": equipment.mac_settings, "rri_policy": policy, "selector": selector}
        with Blame(self.mac):
            install(self.mac, self._phy, parts, Surroundings(equipment.queues, self._pass_up, self._replace_part))
        for flow in self.apps.keys() - equipment.apps.keys():
            self.apps.pop(flow).stop()
        for flow, template in equipment.apps.items():
            self._take(flow, kept["apps"][flow] if flow in kept.get("apps", ()) else specs.copy_of(template))
        if self._phy.is_present:
            self.configure_radio()
            self._context.soon(self.start)

    def configure_radio(self) -> None:
        mac, apps = self.mac, self.apps
        with Blame(policy := mac.rri_policy):
            if not isinstance(cost := policy.age_cost(), AgeCost | None):
                raise TypeError(f"age_cost returned {cost!r}; it must return an AgeCost or None")
        self._ue.configure(cost, BSM_FLOW in apps and generates(apps[BSM_FLOW].app))
        for flow in apps:
            self._context.medium.flow(flow)
        self._listen()
        self._ue.take_outcome = (
            self._take_outcome if self._phy.settings.psfch_period and self._wants_outcomes() else None
        )

    def start(self) -> None:
        """Start what has not been started on this visit. An app listens for a while before it first generates."""
        if not self._phy.is_present:
            return
        mac, context, slots_per_ms = self.mac, self._context, self._phy.settings.slots_per_ms
        if not mac.uses_policy and self._pace is not mac.rri_policy:
            self._follow_constant_rri()
        if not self._is_started:
            self._is_started = True
            with Blame(mac, self._phy.where(), passes=PluginError):
                mac.start()
        for flow, runner in list(self.apps.items()):
            purpose = f"start {self.visits}" if flow == BSM_FLOW else f"start {flow} {self.visits}"
            stagger = stream_key(context.seed, purpose, self._ue.node) * mac.settings.stagger_ms * slots_per_ms >> 32
            runner.start(mac.settings.listen_ms * slots_per_ms + stagger, self.is_ready, self._vehicle)

    def receive(self, reception: Reception) -> None:
        if runner := self.apps.get(reception.flow):
            runner.deliver(reception)

    def is_ready(self) -> bool:
        """Whether the MAC can take a packet: it has started, and the medium is not between two updates."""
        return self._is_started and self._context.medium.is_open

    def stop(self, cause: str) -> None:
        self._phy.abandon(cause)
        forget(self.mac)
        self._is_started, self._pace = False, None
        for runner in self.apps.values():
            runner.stop()

    def release(self) -> None:
        """Break the references back to it, so that all is freed at once."""
        self.apps.clear()
        self._ue.take_outcome = None
        del self._replace_part, self.mac

    def _follow_constant_rri(self) -> None:
        """BSMs state it, and the metrics count it, only if their app keeps to it."""
        mac, runner = self.mac, self.apps.get(BSM_FLOW)
        with Blame(policy := mac.rri_policy):
            self._pace, mac.observable.rri_ms = policy, (rri_ms := policy.constant_rri_ms())
        if rri_ms and runner and runner.keeps_to(rri_ms):
            with Blame(policy, passes=PluginError):
                mac.set_rri(rri_ms)

    def _swap_mac(self, mac: Mac) -> None:
        if self._template is not None and self._phy.is_present:
            self.stop("mac_replaced")
            self._ue.epoch += 1
        self.mac = self._ue.mac = mac
        for runner in self.apps.values():
            runner.use(mac)

    def _take(self, flow: str, app: App) -> None:
        if flow not in self.apps:
            self.apps[flow] = AppRunner(flow, app, self.mac, self._context.scheduler)
        elif self.apps[flow].app is not app:
            self.apps[flow].take(app)

    def _listen(self) -> None:
        """BSMs are many, so their app is told directly unless the MAC wants them first."""
        mac, is_filtered = self.mac, type(self.mac).receive is not Mac.receive
        singly = [flow for flow, runner in self.apps.items() if listens(type(runner.app))]
        batched = [flow for flow, runner in self.apps.items() if takes_batches(type(runner.app))]
        if is_filtered:
            listener = _ThroughMac(mac, self._phy)
            self._ue.listen(listener if mac.receives_bsms or BSM_FLOW in singly + batched else None, listener)
        else:
            self._ue.listen(
                self.apps[BSM_FLOW].app if BSM_FLOW in singly else None, self if {*singly} - {BSM_FLOW} else None
            )
        for flow in batched:
            self._ue.take_batches(flow, self.apps[flow].deliver_batch, is_filled_by_mac=is_filtered)

    def _wants_outcomes(self) -> bool:
        models = [(self.mac, Mac), (self.mac.rri_policy, RriPolicy), *((each.app, App) for each in self.apps.values())]
        return any(specs.overrides(model, base, "note_outcome") for model, base in models)

    def _take_outcome(self, outcome: Outcome) -> None:
        runner = self.apps.get(outcome.flow)
        models: list[Mac | RriPolicy | App] = [self.mac, self.mac.rri_policy]
        for model in [*models, runner.app] if runner else models:
            with Blame(model, self._phy.where(), passes=PluginError):
                model.note_outcome(outcome)

    def _pass_up(self, reception: Reception) -> None:
        """From a MAC that sees receptions."""
        self.receive(reception)
        if (runner := self.apps.get(reception.flow)) and takes_batches(type(runner.app)):
            self._ue.add_to_batch(reception)
