"""The base of apps, and their packets."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

from v2xstack.core.events import NodeId
from v2xstack.core.specs import Model

if TYPE_CHECKING:
    from v2xstack.stack.observation import Observation


class Packet(NamedTuple):
    """A BSM to send."""

    size_bytes: int = 190
    delay_budget_ms: float | None = None  # None: it may wait for up to an RRI
    priority: int = 5  # 1 is the most important, 8 the least
    just_in_time: bool = False  # its content is sampled one slot before it is sent


class Reception(NamedTuple):
    """A BSM that arrived."""

    time_s: float
    sender: NodeId
    generated_s: float
    size_bytes: int


class App(Model):
    """When a BSM is generated, and its size. Implement `generate` and `interval_ms`."""

    kind: ClassVar[str] = "app"

    def generate(self, obs: "Observation") -> Packet | None:
        """The packet to send now, if any."""
        raise NotImplementedError("an app must implement generate(obs)")

    def interval_ms(self, obs: "Observation") -> float:
        """The time until `generate` is called again, at least 1 ms. `obs.previous_rri_ms` is the RRI now."""
        raise NotImplementedError("an app must implement interval_ms(obs)")

    def is_steady(self, rri_ms: int) -> bool:
        """Promise the same packet once per RRI. A whole reservation then runs without calling the app."""
        return False

    def largest_packet_bytes(self) -> int | None:
        """If known, so that a packet which fits no allocation is refused before the run."""
        return None

    def receive(self, reception: Reception) -> None:
        """Override it to be told of each BSM. That makes the simulation run slot by slot."""
