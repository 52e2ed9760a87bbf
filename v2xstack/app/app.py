"""The base of apps."""

from typing import ClassVar

from v2xstack.app.port import Port
from v2xstack.core.specs import Model
from v2xstack.mac.observation import Observation
from v2xstack.phy.batches import Receptions
from v2xstack.radio.packet import Outcome, Packet, Reception
from v2xstack.radio.settings import PhySettings


class App(Model):
    """What a node sends in one flow, and what it does with that flow's packets. Each node has its own instance.

    For regular traffic, implement `generate` and `interval_ms`. For anything else, `start` and `receive`.
    """

    kind: ClassVar[str] = "app"

    def start(self, port: Port) -> None:
        """Called each time the node joins. The port sends, sets timers and observes."""

    def generate(self, obs: Observation) -> Packet | None:
        """The packet to send now, if any."""
        raise NotImplementedError("an app must implement generate(obs)")

    def interval_ms(self, obs: Observation) -> float:
        """The time until `generate` is called again, at least 1 ms. `obs.previous_rri_ms` is the RRI now."""
        raise NotImplementedError("an app must implement interval_ms(obs)")

    def is_steady(self, rri_ms: int) -> bool:
        """Promise the same packet once per RRI. A whole reservation then runs without calling the app."""
        return False

    def largest_packet_bytes(self) -> int | None:
        """If known, so that a packet which fits no allocation is refused before the run."""
        return None

    def check_radio(self, phy: PhySettings) -> None:
        """Before the run, raise a `SettingError` if this radio cannot send its packets."""

    def note_outcome(self, outcome: Outcome) -> None:
        """Override it to be told what feedback said of each packet of its own."""

    def receive(self, reception: Reception) -> None:
        """Override it to be told of each packet of its flow. For BSMs, that makes the simulation run slot by slot."""

    def receive_batch(self, receptions: Receptions) -> None:
        """Override it to be told of them together, at the end of each update that had any. That is faster."""
