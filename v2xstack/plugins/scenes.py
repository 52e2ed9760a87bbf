"""The small scenes that models are tried on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.app.app import App
from v2xstack.app.runner import generates
from v2xstack.core import specs
from v2xstack.core.errors import PluginError, SettingError
from v2xstack.core.events import Record
from v2xstack.node.node import Node
from v2xstack.node.stack import Stack
from v2xstack.radio.mobility import Mobility, Positions
from v2xstack.radio.packet import Packet
from v2xstack.radio.settings import PhySettings
from v2xstack.simulation.simulation import Simulation, closing_simulations

DURATION_S = 9.0  # well past the 5 s for which the paper's policies hold still
_MANY_NODES, _BRIEF_S = 50, 2.0  # for the kinds that run Python in every slot
_PROMPT_S, _PROMPT_FLOW = 6.5, "checked"
_OF_THE_STACK = ("rri", "selector", "app", "mac", "receiver")
_COMPARED = ("time_s", "node", "rri_ms", "slot", "subchannel", "counter", "power_dbm", "mcs", "size_bytes")


class Convoy(Mobility):
    """Evenly spaced vehicles at one speed, present during `spans_s`. They take commands to drive, and ignore them."""

    def __init__(
        self,
        name: str,
        count: int,
        gap_m: float,
        *,
        speed_mps: float = 20,
        y_m: float = 0,
        spans_s: tuple[tuple[float, float], ...] = ((0, DURATION_S + 1),),
    ) -> None:
        self._ids, self._x_m = [f"{name}-{index}" for index in range(count)], np.arange(count) * gap_m
        self._speed_mps, self._y_m, self._spans_s = speed_mps, y_m, spans_s

    def place(self, rng: np.random.Generator) -> list[str]:
        return self._ids

    def move(self, time_s: float) -> Positions:
        if not any(start_s <= time_s < end_s for start_s, end_s in self._spans_s):
            return Positions([], present=[])
        return Positions(self._x_m + self._speed_mps * time_s, self._y_m, self._speed_mps)

    def set_speed(self, *command: Any, **by_name: Any) -> None:
        pass

    set_lane = set_route = set_speed


TRAFFIC = Convoy("car", 20, 25)
SCENES = {
    "an empty road": [Convoy("car", 1, 0)],
    "a jam": [Convoy("car", 200, 2, speed_mps=0)],
    "a newcomer": [TRAFFIC, Convoy("newcomer", 1, 0, y_m=4, spans_s=((5.5, 7), (7.5, DURATION_S)))],
}
FAR_JAM = Convoy("far", 60, 3, speed_mps=0, y_m=30_000)
# It never comes, but a central plan counts the same nodes.
ABSENT_JAM = Convoy("far", 60, 3, spans_s=())


class Outcome(NamedTuple):
    actions: list[Record]  # what was decided, selected and sent
    over_time: list[Record]


class Subject(NamedTuple):
    """The model under test. An app that only reacts is sent a packet with `payload`."""

    kind: str
    model: Any
    payload: Any = None

    @closing_simulations()
    def run(self, fleets: Sequence[Mobility]) -> Outcome:
        kind, model = self.kind, self.model
        simulation = Simulation(**({kind: model} if kind in ("channel", "error_model") else {}), phy=self.radio())
        is_beside_bsms = isinstance(model, App) and not generates(model)
        parts = {"flows": {_PROMPT_FLOW: model}} if is_beside_bsms else {kind: model} if kind in _OF_THE_STACK else {}
        for fleet in fleets:
            Stack(**parts).install(simulation.add_vehicles(fleet))
        actions: list[Record] = []
        packets = ("packet_sent",) if kind == "mac" else ("packet_generated",) if is_beside_bsms else ()
        simulation.subscribe(
            lambda event: actions.append({name: event.get(name) for name in (*_COMPARED, "flow")}),
            events=("rri_decided", "resource_selected", *packets),
        )
        if is_beside_bsms:
            simulation.advance(_PROMPT_S)
            if not any(action["flow"] == _PROMPT_FLOW for action in actions):
                return Outcome(actions, self._prompted(simulation, simulation.nodes[0]))
        is_slow = kind in ("mac", "receiver") and len(simulation.nodes) > _MANY_NODES
        return Outcome(actions, simulation.run(_BRIEF_S if is_slow else DURATION_S).over_time)

    def radio(self) -> PhySettings:
        """The default, or one with a PSFCH for a MAC or app that refuses that."""
        try:
            if self.kind in ("mac", "app"):
                self.model.check_radio(PhySettings())
        except SettingError:
            return PhySettings(psfch_period=4, mcs=8)
        return PhySettings()

    def _prompted(self, simulation: Simulation, source: Node) -> list[Record]:
        source.send(Packet(100, payload=self.payload), _PROMPT_FLOW)
        try:
            return simulation.run(DURATION_S).over_time
        except PluginError as error:
            if self.payload is not None:
                raise
            hint = (
                f"{specs.title_of(self.model)} was sent a packet with no payload; give one with --payload or payload="
            )
            raise PluginError(f"{error} ({hint})") from error.__cause__
