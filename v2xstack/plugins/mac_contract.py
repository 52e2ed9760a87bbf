"""What a MAC owes the flows above it: each packet is sent or counted as dropped, and what is decoded comes up."""

import collections
import functools

from v2xstack.app.app import App
from v2xstack.app.port import Port
from v2xstack.core.events import Record
from v2xstack.mac.mac import Mac
from v2xstack.node.stack import Stack
from v2xstack.plugins.scenes import DURATION_S, Convoy, Subject
from v2xstack.radio.packet import BSM_FLOW, Packet, Reception
from v2xstack.simulation.simulation import Simulation

_FLOWS = (BSM_FLOW, "warning")
_QUIET_FROM_S = 2.0
_BURST = 40  # more than a default queue holds


class _Bursts(App):
    """Packets of several kinds, alone and in bursts; and then none, so that a MAC can send all that it has."""

    def __init__(self) -> None:
        self.received = 0

    def start(self, port: Port) -> None:
        for count in (1, 1, 2, _BURST, 1, 3, 1, 1):
            port.set_timer(port.rng.uniform(200, 1000 * _QUIET_FROM_S), functools.partial(self._send, port, count))

    def receive(self, reception: Reception) -> None:
        self.received += 1

    def _send(self, port: Port, count: int) -> None:
        for _ in range(count):
            size_bytes, budget_ms = port.rng.choice([50, 190, 300]), [None, None, 10, 100][port.rng.integers(4)]
            port.send(Packet(int(size_bytes), budget_ms, int(port.rng.integers(1, 9))))


class Accounts:
    """What became of each packet of two flows, on a few vehicles."""

    def __init__(self, mac: Mac) -> None:
        simulation = Simulation(warmup_s=0, phy=Subject("mac", mac).radio())
        nodes = simulation.add_vehicles(Convoy("car", 4, 25))
        Stack(mac=mac, app=_Bursts(), flows={_FLOWS[1]: _Bursts()}).install(nodes)
        self._made, self._sent, self._decoded = (collections.Counter[str]() for _ in range(3))
        self._unaccounted: list[Record] = []
        simulation.subscribe(self._note, events=("packet_generated", "packet_sent", "packet_dropped"))
        simulation.advance(DURATION_S)
        apps = [(flow, app) for node in nodes for flow, app in node.apps.items() if isinstance(app, _Bursts)]
        self._came_up = {flow for flow, app in apps if app.received}
        for node in nodes:  # which drops whatever the MAC still owes
            node.switch_off()
        simulation.advance(DURATION_S + 0.01)

    def _note(self, event: Record) -> None:
        if (flow := event["flow"]) not in _FLOWS:
            return
        if event["event"] == "packet_generated":
            self._made[flow] += 1
        elif event["event"] == "packet_sent":
            self._sent[flow] += 1
            self._decoded[flow] += event["received"]
        elif event["cause"] == "switched_off":
            self._unaccounted.append(event)

    def losses(self) -> str | None:
        if not self._unaccounted:
            return None
        first = self._unaccounted[0]
        return (
            f"{len(self._unaccounted)} of {self._made.total()} packets were neither sent nor dropped "
            f"{DURATION_S - _QUIET_FROM_S:g} s after the last one came, such as packet {first['packet']} of vehicle "
            f"{first['node']} in the flow {first['flow']!r}; give each to phy.transmit or to phy.drop"
        )

    def neglect(self) -> str | None:
        for flow in _FLOWS:
            if not self._sent[flow]:
                return f"it sent none of the {self._made[flow]} packets of the flow {flow!r}"
            if self._decoded[flow] and flow not in self._came_up:
                return f"no decoded packet of the flow {flow!r} reached its app; call super().receive(reception)"
        return None
