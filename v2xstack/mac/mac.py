"""The base of MACs."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np

from v2xstack.core.specs import Model
from v2xstack.mac.observation import Observable, Observation
from v2xstack.mac.policy import RriPolicy
from v2xstack.mac.queues import PacketQueues, Queue
from v2xstack.mac.selector import ResourceSelector
from v2xstack.mac.settings import MacSettings
from v2xstack.phy.phy import Phy
from v2xstack.radio.packet import Outcome, Packet, Reception
from v2xstack.radio.settings import PhySettings

INSTALLED_NAMES = ("phy", "rng", "settings", "rri_policy", "selector", "observable", "surroundings")
Part = TypeVar("Part")


class Surroundings(NamedTuple):
    """What a MAC needs of its node."""

    queues: Mapping[str, Queue]
    deliver: Callable[[Reception], None]
    replace_part: Callable[[str, Any], None]  # of the stack


class _Part(Generic[Part]):
    """A part of the stack, as an attribute of the MAC. A model, a SPEC or settings that are assigned replace it."""

    def __init__(self, name_in_stack: str) -> None:
        self._name_in_stack = name_in_stack

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, mac: "Mac | None", owner: type) -> Part:
        if mac is None:
            return cast(Part, self)
        try:
            part: Part = mac.__dict__[self._name]
        except KeyError:
            raise AttributeError(f"a MAC has no {self._name} until it is installed; read it in start()") from None
        return part

    def __set__(self, mac: "Mac", given: Any) -> None:
        if "surroundings" in vars(mac):
            mac.surroundings.replace_part(self._name_in_stack, given)
        else:
            vars(mac)[self._name] = given


class Mac(Model):
    """When and where a node sends. Implement `send`, unless the node has no app. Each node has its own instance.

    The attributes below are set when it is installed, so not yet in `__init__`.
    """

    kind: ClassVar[str] = "mac"
    # Set them if it does, so that a stack does not warn that these have no effect.
    uses_policy: ClassVar[bool] = False  # and the selector and settings
    uses_queues: ClassVar[bool] = False
    uses_scis: ClassVar[bool] = False  # set it to read `phy.sense().scis()`
    receives_bsms: ClassVar[bool] = True  # unset it if `receive` needs only the other flows, which is much faster

    phy: Phy
    rng: np.random.Generator  # draw from no other, or runs will not repeat
    settings = _Part[MacSettings]("mac_settings")
    rri_policy = _Part[RriPolicy]("rri")
    selector = _Part[ResourceSelector]("selector")
    observable: Observable  # what it shows of itself in an `Observation`
    surroundings: Surroundings

    @functools.cached_property
    def queues(self) -> PacketQueues:
        """The stack's queue for each flow. They are emptied when the node leaves."""
        return PacketQueues(self.phy, self.surroundings.queues)

    def check_radio(self, phy: PhySettings) -> None:
        """Before the run, raise a `SettingError` if this radio does not suit it."""

    def configure(self) -> None:
        """Called once the attributes are set, and again when a script replaces a part of the stack."""

    def start(self) -> None:
        """Called each time the node joins. Its timers and packets from before are gone."""

    def send(self, packet: Packet) -> None:
        """Take a packet. Now or later, give it to `phy.transmit` or to `phy.drop`."""
        raise NotImplementedError("a MAC must implement send(packet)")

    def receive(self, reception: Reception) -> None:
        """Pass a packet up to the app of its flow. Override it to see every packet that the radio decodes."""
        self.surroundings.deliver(reception)

    def note_outcome(self, outcome: Outcome) -> None:
        """Override it to be told what feedback said of each of the node's packets."""

    def observe(self) -> Observation:
        """What the node knows now."""
        return Observation(self.phy, self.observable)

    def set_rri(self, rri_ms: int) -> None:
        """The RRI that the app follows, the BSMs state and the metrics count."""
        self.phy.set_rri(rri_ms)
        self.observable.rri_ms = int(rri_ms)

    def set_interval(self, interval_ms: int) -> None:
        """The same with any whole number of ms up to 1000, for a MAC that puts no period in its SCIs."""
        self.phy.set_interval(interval_ms)
        self.observable.rri_ms = int(interval_ms)


def install(mac: Mac, phy: Phy, parts: dict[str, Any], surroundings: Surroundings) -> None:
    """`parts` are its `settings`, `rri_policy` and `selector`."""
    own = vars(mac)
    if not isinstance(own.get("observable"), Observable):
        own["observable"] = Observable()
    own.update(parts, phy=phy, rng=phy.stream("mac"), surroundings=surroundings)
    mac.observable.take(mac.settings, mac.selector)
    if isinstance(own.get("queues"), PacketQueues):
        mac.queues.rules = surroundings.queues
    mac.configure()


def forget(mac: Mac) -> None:
    """Once its radio has dropped all that waited."""
    mac.observable.rri_ms = None
    if isinstance(vars(mac).get("queues"), PacketQueues):
        mac.queues.clear()
