"""The standard's MAC."""

from collections.abc import Callable
from typing import Any, ClassVar

from v2xstack.core.errors import SettingError
from v2xstack.mac.mac import Mac
from v2xstack.mac.multiplexing import Multiplexer
from v2xstack.mac.policy import RriPolicy
from v2xstack.mac.scheduling import Scheduling
from v2xstack.mac.selector import Candidates, Request
from v2xstack.phy.sharing import check_shared, snapshot
from v2xstack.radio.packet import BSM_FLOW, Packet

# It is given the `is_steady` by which an app is known, and returns whether the BSM is booked.
Repeater = Callable[[Callable[[int], bool]], bool]
_PARTS = {"rri_policy": "rri", "rri": "rri", "selector": "selector", "settings": "mac_settings"}


class SemiPersistentMac(Mac):
    """Mode 2 scheduling: its policy says how often to send, and its selector where."""

    uses_policy: ClassVar[bool] = True
    uses_queues: ClassVar[bool] = True
    sees_every_packet: ClassVar[bool] = False  # set it in a subclass, or `send` gets one BSM for a whole reservation

    _scheduling: Scheduling
    _multiplexer: Multiplexer | None = None  # made for the first packet that needs a queue

    def __setattr__(self, name: str, value: Any) -> None:
        """A model, a SPEC or settings replace a part. Assigning to an unknown name is an error, and not ignored."""
        if name in _PARTS and "surroundings" in vars(self):
            self.surroundings.replace_part(_PARTS[name], value)
        elif name.startswith("_") or type(self) is not SemiPersistentMac:
            super().__setattr__(name, value)
        else:
            raise AttributeError(f"a MAC's {name} cannot be set; its rri_policy, selector and settings can")

    @property
    def rri(self) -> RriPolicy:
        """`rri_policy`, by its name in a `Stack`."""
        return self.rri_policy

    def configure(self) -> None:
        if "_scheduling" not in vars(self):
            self._scheduling = Scheduling(self.phy, self.observable, self.rng, books_runs=not self.sees_every_packet)
        self._scheduling.configure(self.rri_policy)
        self.observable.narrow = self.narrow if type(self).narrow is not SemiPersistentMac.narrow else None
        if self._multiplexer or self.surroundings.queues[BSM_FLOW].discipline != "newest":
            self._multiplexed().configure()

    def start(self) -> None:
        self._scheduling.reset()
        if self._multiplexer:
            self._multiplexer.reset()

    def send(self, packet: Packet) -> None:
        if self._multiplexer is None and packet.stamp.is_steady:
            self._scheduling.send(packet)
        else:
            self._multiplexed().send(packet)

    def send_once(self, packet: Packet) -> None:
        """For a subclass: send it on a resource of its own, which reserves nothing. The reservation stays."""
        self._multiplexed().send_once(self.phy.adopt(packet))

    def give_up(self, slot: int) -> None:
        """For a subclass that `sees_every_packet`: leave its resource in this slot, for another if there is one."""
        if not self.sees_every_packet:
            raise SettingError("give_up needs a MAC that sets sees_every_packet")
        self._scheduling.give_up(slot)

    def narrow(self, packet: Packet, request: Request, candidates: Candidates) -> Candidates:
        """Override it to change what the selector offers for a packet. Leave at least one candidate."""
        return candidates

    def share(self, value: Any, size_bytes: int) -> None:
        """For a subclass: what the BSMs that are booked from now on carry, in place of the policy's value."""
        check_shared(value, size_bytes)
        control = self._scheduling.control
        control.shared_by_mac = snapshot(value), size_bytes, self
        control.share(*control.shared_by_mac)

    def _multiplexed(self) -> Multiplexer:
        if self._multiplexer is None:
            self._multiplexer = Multiplexer(self.phy, self.observable, self._scheduling, self.queues)
            self._scheduling.has_other_traffic = True
        return self._multiplexer


def repeater_of(mac: Mac) -> Repeater | None:
    """For a port: the short cut for a BSM that equals the last. A subclass has none, since it may want to see each."""
    return mac._scheduling.send_again if type(mac) is SemiPersistentMac else None
