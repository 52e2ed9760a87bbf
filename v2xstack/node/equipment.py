"""Fitting a stack to a radio: refusing what cannot work, and warning of what would have no effect."""

import inspect
import math
from collections.abc import Collection
from typing import Any

import attrs

from v2xstack.app.app import App
from v2xstack.app.runner import generates, reacts
from v2xstack.core import specs
from v2xstack.core.arrays import from_db
from v2xstack.core.blame import Blame
from v2xstack.core.errors import SettingError, warn
from v2xstack.core.settings import warn_if_set
from v2xstack.mac.mac import INSTALLED_NAMES, Mac
from v2xstack.mac.policy import RriPolicy
from v2xstack.mac.queues import Queue
from v2xstack.mac.selector import ResourceSelector
from v2xstack.mac.semi_persistent import SemiPersistentMac
from v2xstack.mac.settings import MacSettings
from v2xstack.node.parts import Parts
from v2xstack.phy.receiver import Receiver
from v2xstack.phy.ue import RadioSetup
from v2xstack.radio.packet import BSM_FLOW, Packet
from v2xstack.radio.settings import PhySettings

_STANDARD_MAC = SemiPersistentMac()
_HIGHEST_STANDARD_KEEP = 0.8  # sl-ProbResourceKeep in TS 38.331
_OF_THE_STANDARD_MAC = (
    "keep_probability", "transmissions", "resources_per_sci", "scheduling", "late_packets", "reselect_after",
    "cr_limit", "t1_slots", "counter", "announce_release",
)  # fmt: skip


@attrs.frozen(eq=False)
class Equipment:
    """A stack that suits a radio, with nothing left open."""

    stack: Parts
    apps: dict[str, App]
    queues: dict[str, Queue]
    mac: Mac
    mac_settings: MacSettings
    radio: RadioSetup
    rri_spec: str
    settings: dict[str, Any]
    is_vetted: bool = False  # by a scenario, which warns before the run

    @property
    def has_standard_mac(self) -> bool:
        return self.mac is _STANDARD_MAC


def equip(stack: Parts, phy: PhySettings) -> Equipment:
    mac = stack.mac if isinstance(stack.mac, Mac) and type(stack.mac) is not SemiPersistentMac else _STANDARD_MAC
    given = stack.mac_settings or (stack.mac if isinstance(stack.mac, MacSettings) else MacSettings())
    with Blame(stack.selector):
        settings = given.resolved(stack.selector, phy.slots_per_ms)
        stack.selector.check(phy, settings)
    if settings.t1_slots is None or settings.threshold_dbm is None:
        raise SettingError(f"{specs.title_of(stack.selector)} must extend the base class's mac_defaults()")
    apps = ({} if stack.app is None else {BSM_FLOW: stack.app}) | stack.flows
    for app in apps.values():
        _check_app(app, phy)
    queues = _queues(stack, settings)
    if mac.uses_policy:
        _check_scheduling(stack, settings, queues[BSM_FLOW])
    _check_mac(stack, mac, given, queues)
    with Blame(mac):
        mac.check_radio(phy)
    radio, described = _radio_setup(stack, settings), _described(stack, mac, settings)
    return Equipment(stack, apps, queues, mac, settings, radio, specs.spec_text(stack.rri), described)


def warn_of_idle_priorities(fleet: Collection[Equipment]) -> None:
    """An app without a `priority` setting may give its packets any."""
    priorities = {getattr(app, "priority", None) for each in fleet for app in each.apps.values()}
    selectors = [each.stack.selector for each in fleet]
    if len(priorities) == 1 and None not in priorities and any(map(_preempts, selectors)):
        warn("pre-emption has no effect while every vehicle has the same priority; mix stacks in a script")
    is_read = any(each.uses_priority() for each in selectors) or any(
        each.mac_settings.cr_limit != "none"
        or each.stack.rri.uses_scis
        or len(each.apps) > 1
        or not each.has_standard_mac
        for each in fleet
    )
    if not is_read and priorities - {None, Packet().priority}:
        warn(
            "app.priority has no effect without a second flow, mac.cr_limit, or nr-mode2's preemption or thresholds_dbm"
        )


def warn_of_idle_combining(fleet: Collection[Equipment], phy: PhySettings) -> None:
    """A MAC of one's own may send copies by itself."""
    if all(each.has_standard_mac and each.mac_settings.transmissions == 1 for each in fleet):
        warn_if_set(phy, ["combining"], "while mac.transmissions is 1", "phy")


def warn_if_held(policy: RriPolicy, warmup_s: float) -> None:
    with Blame(policy):
        adapts_s = float(policy.adapts_from_s())
    if adapts_s > warmup_s:
        warn(
            f"{specs.title_of(policy)} adapts only from t = {adapts_s:g} s, and the statistics start at {warmup_s:g} s"
        )


def _preempts(selector: ResourceSelector) -> bool:
    with Blame(selector):
        return bool(selector.preemption_slots(1, 8))


def _check_app(app: App, phy: PhySettings) -> None:
    if not (generates(app) or reacts(type(app))):
        raise specs.breach(app, "must implement generate(obs), start(port) or receive(reception)")
    with Blame(app):
        if (size_bytes := app.largest_packet_bytes()) is not None:
            phy.subchannels_for(size_bytes)
        app.check_radio(phy)


def _queues(stack: Parts, settings: MacSettings) -> dict[str, Queue]:
    if settings.queue == "newest":
        warn_if_set(settings, ["queue_length"], "while mac.queue is newest", "mac")
        return {BSM_FLOW: Queue("newest")} | stack.queues
    if BSM_FLOW in stack.queues:
        raise SettingError(f"the queue of the flow {BSM_FLOW!r} is given twice: in queues, and as mac.queue")
    return {BSM_FLOW: Queue(settings.queue, settings.queue_length)} | stack.queues


def _check_mac(stack: Parts, mac: Mac, given: MacSettings, queues: dict[str, Queue]) -> None:
    if type(mac).send is Mac.send and (stack.app is not None or stack.flows):
        raise specs.breach(mac, "must implement send(packet)")
    for name in INSTALLED_NAMES:
        if name in vars(mac) or inspect.getattr_static(mac, name, None) is not vars(Mac).get(name):
            raise specs.breach(mac, f"has an attribute {name!r}, which its node would replace; choose another name")
    for flow in stack.queues.keys() - {BSM_FLOW, *stack.flows}:
        warn(f"the stack has a queue for the flow {flow!r}, but no app; only node.send can use it")
    if not mac.uses_queues and (len(queues) > 1 or queues[BSM_FLOW].discipline != "newest"):
        warn(f"queues have no effect on {specs.title_of(mac)}, which does not set uses_queues")
    if not mac.uses_policy:
        why = f"on {specs.title_of(mac)}, which does not set uses_policy"
        warn_if_set(given, _OF_THE_STANDARD_MAC, why, "mac")
        if stack.rri.constant_rri_ms() is None:
            warn(f"{specs.title_of(stack.rri)} has no effect {why}")
        if specs.name_of(stack.selector) != attrs.fields_dict(Parts)["selector"].default:
            warn(f"{specs.title_of(stack.selector)} has no effect {why}")


def _check_scheduling(stack: Parts, mac: MacSettings, queue: Queue) -> None:
    with Blame(stack.rri):
        constant_ms = stack.rri.constant_rri_ms()
    with Blame(selector := stack.selector):
        if constant_ms is not None and (granted_ms := selector.pool_rri_ms(constant_ms)) != constant_ms:
            warn(f"the pool of {specs.title_of(selector)} has no {constant_ms} ms period; using {granted_ms} ms")
    if mac.scheduling == "dynamic":
        of_reservations = ("keep_probability", "announce_release", "late_packets", "reselect_after")
        warn_if_set(mac, of_reservations, "with dynamic scheduling", "mac")
    elif mac.cr_limit == "none" and stack.app is not None:
        with Blame(stack.app):
            is_steady = all(stack.app.is_steady(rri_ms) for rri_ms in (20, 100))
        if is_steady:
            warn_if_set(mac, ("late_packets", "reselect_after"), "when the app has a packet for every period", "mac")
            if queue.discipline != "newest":
                warn("the BSMs' queue has no effect when the app has one packet for every period; set app.period_ms")
    if mac.transmissions < 3:
        warn_if_set(mac, ("resources_per_sci",), "with fewer than 3 transmissions", "mac")
    if mac.keep_probability and not stack.rri.may_keep:
        warn(f"mac.keep_probability has no effect with {specs.title_of(stack.rri)}, which never keeps a resource")
    if mac.keep_probability > _HIGHEST_STANDARD_KEEP:
        warn(f"mac.keep_probability = {mac.keep_probability:g} is above the standard's {_HIGHEST_STANDARD_KEEP}")


def _radio_setup(stack: Parts, mac: MacSettings) -> RadioSetup:
    selector, receiver, window_ms = stack.selector, stack.receiver, mac.sensing_window_ms or 100
    with Blame(selector):
        power_window_ms = max(100, int(_within("power_window_ms", selector.power_window_ms(window_ms), 0, 60_000)))
        _within("max_window_ms", selector.max_window_ms, 1, math.inf)
        _within("max_gap_slots", selector.max_gap_slots, 1, math.inf)
    with Blame(receiver):
        gain_db = receiver.self_gain_db()
        self_gain = None if gain_db is None else from_db(_within("self_gain_db", gain_db, -math.inf, 0))
    return RadioSetup(
        window_ms,
        power_window_ms,
        keeps_scis=bool(selector.uses_scis or stack.rri.uses_scis or getattr(stack.mac, "uses_scis", False)),
        is_per_element=mac.threshold_reference == "per-re",
        aligned_starts=bool(mac.aligned_starts),
        self_gain=self_gain,
        rule=receiver if specs.overrides(receiver, Receiver, "decode") else None,
        weight=stack.weight,
        is_measured=stack.measured,
        sleeps=bool(selector.sleeps),
    )


def _within(name: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError(f"{name} is {value!r}; it must be from {low:g} to {high:g}")
    return value


def _described(stack: Parts, mac: Mac, settings: MacSettings) -> dict[str, Any]:
    """As results record it."""
    return {
        "rri": specs.describe(stack.rri),
        "selector": specs.describe(stack.selector),
        "app": None if stack.app is None else specs.describe(stack.app),
        "mac": attrs.asdict(settings) | ({} if mac is _STANDARD_MAC else specs.describe(mac)),
        "weight": stack.weight,
        "receiver": specs.describe(stack.receiver),
        "flows": {flow: specs.describe(app) for flow, app in stack.flows.items()},
        "queues": {flow: attrs.asdict(queue) for flow, queue in stack.queues.items()},
        "measured": stack.measured,
    }
