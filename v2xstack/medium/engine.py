"""The compiled code with the arrays that it runs on."""

from typing import Any

from v2xstack.core.boxing import MachineCode, boxed
from v2xstack.medium import allocation, entries
from v2xstack.medium.state import State
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.radio.settings import PhySettings

code = MachineCode(entries)


class Flow:
    """One kind of packet, with its own ages and counts."""

    __slots__ = ("box", "enrolments", "index", "name", "state")

    def __init__(self, name: str, index: int, state: State) -> None:
        self.name, self.index, self.state = name, index, state
        self.box: Any = None
        self.enrolments = 0  # how often a UE has become one of its senders


class Engine:
    """`state` and `box` are those of the BSMs. Arrays are replaced through `change`, for compiled code to see."""

    def __init__(self, phy: PhySettings, state: State) -> None:
        self.phy, self.pool, self.state = phy, phy.pool, state
        self.flows = [Flow(BSM_FLOW, 0, state)]
        self.slot = 0  # the next to run
        self.update_slot = 0
        self.is_open = False  # an update has begun, and not ended
        self.has_weights = False
        self.change()

    def catch_up(self) -> None:
        """Receive the backlog, if there is one."""
        if self.state.clock[0]["backlog"]:
            code.run_slots(self.box, self.slot, self.slot, False, True)

    def change(self, **parts: Any) -> None:
        """Replace parts that all flows share, or those of the BSMs."""
        self.catch_up()
        if "air" in parts:
            parts["scratch"] = allocation.scratch(parts["air"])
            self.state.clock["window_ue"] = -1
        self.flows[0].state = self.state = state = self.state._replace(**parts)
        self.flows[0].box = self.box = boxed(state)
        for flow in self.flows[1:]:
            self.change_flow(flow)
        # SCIs are kept in the order of time, and sums of weights and costs would round differently in another.
        needs_order = state.air.scis.size or state.counters.cost_integrals.size or self.has_weights
        state.clock["may_wait"] = not needs_order

    def change_flow(self, flow: Flow, **parts: Any) -> None:
        """Replace parts of one flow's own."""
        if flow.index == 0:
            return self.change(**parts)
        own, common = flow.state._replace(**parts), self.state
        flow.state = common._replace(
            constants=common.constants._replace(is_bsm=False, memory_slots=-1),
            links=common.links._replace(flags=own.links.flags, tally=own.links.tally, delivered=own.links.delivered),
            **{name: getattr(own, name) for name in ("senders", "memory", "counters")},
        )
        flow.box = boxed(flow.state)
