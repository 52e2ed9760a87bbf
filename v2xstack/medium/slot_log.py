"""The one class in front of the logging loop."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.boxing import MachineCode, boxed
from v2xstack.medium import logging_loop
from v2xstack.medium.engine import Engine, Flow
from v2xstack.medium.logging_loop import COUNTS, LINK, OF_LINKS, SENT, Log
from v2xstack.medium.state import GRANT

_code = MachineCode(logging_loop)
_ROWS = 1 << 14


class SlotLog:
    """The transmissions and links that were noted and not yet taken."""

    def __init__(self, engine: Engine) -> None:
        self._engine, none = engine, np.zeros(0, np.int32)
        rows = np.zeros(_ROWS, GRANT), np.zeros(_ROWS, SENT), np.zeros(_ROWS, LINK)
        self._log = Log(np.zeros(1, COUNTS), *rows, none, none, none, np.zeros(0, np.uint8), np.zeros(0, np.float32))

    def watch(self, node_of_ue: Array, interest: Array) -> None:
        """Needed before slots run, and again whenever the UEs have changed. Both are 32-bit, by UE."""
        watched = np.flatnonzero(interest & OF_LINKS).astype(np.int32)
        self._change(node_of_ue=node_of_ue, interest=interest, watched=watched)

    def prepare(self) -> None:
        """After each update, and whenever slots have run without it."""
        self._engine.catch_up()
        if (links := self._engine.state.links.flags.size) > self._log.outcomes.size:
            self._change(outcomes=np.zeros(links * 9 // 8, np.uint8), power_mw=np.zeros(links * 9 // 8, np.float32))

    def run_until(self, slot: int, pauses: bool) -> int:
        """Returns why it ended, as `logging_loop.run_slots` does."""
        engine = self._engine
        reason: int = _code.run_slots(engine.box, self._box, engine.slot, slot, pauses)
        engine.slot = self._log.counts.item()[-1]
        return reason

    def keep(self, index: int, flow: Flow) -> None:
        """Right after `Medium.receive`."""
        _code.keep(flow.box, self._box, index)

    def note_slot(self) -> bool:
        """Returns False if the log must be taken first. An empty one grows until the slot fits."""
        while not _code.note_slot(self._engine.box, self._box):
            if self._log.counts[0]["sent"]:
                return False
            rows = {name: getattr(self._log, name) for name in ("grants", "sent", "links")}
            self._change(**{name: np.zeros(2 * each.size, each.dtype) for name, each in rows.items()})
        return True

    def take(self) -> tuple[Array, Array, Array]:
        """The grants, their SENT and the LINK rows. They are valid until the next slot is noted."""
        log = self._log
        sent, links, _ = log.counts.item()
        log.counts[0] = 0
        return log.grants[:sent], log.sent[:sent], log.links[:links]

    def _change(self, **arrays: Array) -> None:
        self._log = self._log._replace(**arrays)
        self._box = boxed(self._log)


def links_in_range(flow: Flow, node_of_ue: Array, is_watched: Array) -> tuple[Array, Array]:
    """Those from or to the watched UEs: each as sender << 32 | receiver, and its place in the columns by link."""
    pairs, places = np.empty((2, flow.state.links.flags.size), np.int64)
    count = _code.list_in_range(flow.box, node_of_ue, is_watched, pairs, places)
    return pairs[:count], places[:count]
