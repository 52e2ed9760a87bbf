"""The feedback channel: who sends and listens in each occasion, and what is heard."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from v2xstack.core.arrays import Array, from_db
from v2xstack.core.boxing import MachineCode
from v2xstack.core.events import NodeId
from v2xstack.medium import feedback
from v2xstack.phy.context import Context
from v2xstack.phy.ue import ABSENT, Ue
from v2xstack.radio.emission import distant_leak
from v2xstack.radio.psfch import SOURCE_IDS, PsfchLayout

code = MachineCode(feedback)


class Crowd(NamedTuple):
    """Some UEs, as they were numbered."""

    indices: Array
    node_of_ue: dict[int, NodeId]

    def now(self, context: Context) -> Array:
        """Their present indices, which are ABSENT for those that have left or were vacant."""
        if self.node_of_ue is context.node_of_ue:
            return self.indices
        nodes = map(self.node_of_ue.get, self.indices.tolist())
        return np.array([ABSENT if node is None else context.radios[str(node)].index for node in nodes], int)


class _Wish(NamedTuple):
    listener: Ue
    epoch: int
    resources: Sequence[int]
    rank: int
    take: Callable[[list[int]], None]


@attrs.define
class _Occasion:
    preparations: list[Callable[[int], None]] = attrs.field(factory=list)
    signals: list[tuple[Crowd, Array | int, int]] = attrs.field(factory=list)
    wishes: list[_Wish] = attrs.field(factory=list)


class Psfch:
    """Occasions are logical slots. Each is resolved as its slot ends."""

    def __init__(self, context: Context) -> None:
        self._context, self._medium, phy = context, context.medium, context.medium.phy
        assert phy.psfch is not None
        self.layout: PsfchLayout = phy.psfch
        self._occasions: dict[int, _Occasion] = {}
        noise_mw = from_db(phy.subchannel_noise_dbm) / phy.subchannel_prbs
        self._limits = noise_mw, from_db(phy.psfch_sinr_db), distant_leak(phy), float(phy.psfch_most_sent)

    def source_id(self, ue: Ue) -> int:
        return int(self._medium.state.ues["key"][ue.index]) % SOURCE_IDS

    def send(self, occasion: int, ues: Array, codes: Array | int, rank: int) -> None:
        if ues.size:
            self._at(occasion).signals.append((Crowd(ues, self._context.node_of_ue), codes, rank))

    def listen(
        self, occasion: int, ue: Ue, resources: Sequence[int], rank: int, take: Callable[[list[int]], None]
    ) -> None:
        """`take` gets what was heard on each resource, unless the UE has left or has another MAC by then."""
        self._at(occasion).wishes.append(_Wish(ue, ue.epoch, resources, rank, take))

    def prepare(self, occasion: int, action: Callable[[int], None]) -> None:
        """`action(occasion)` may still send and listen in it."""
        self._at(occasion).preparations.append(action)

    def _at(self, occasion: int) -> _Occasion:
        if occasion not in self._occasions:
            self._occasions[occasion], medium = _Occasion(), self._medium
            delay_us = (medium.pool.physical(occasion) + 1 - medium.slot) * medium.pool.slot_us
            self._context.scheduler.schedule(delay_us, functools.partial(self._resolve, occasion))
        return self._occasions[occasion]

    def _resolve(self, number: int) -> None:
        for action in self._occasions[number].preparations:
            action(number)
        occasion, state = self._occasions.pop(number), self._medium.state
        wishes = [wish for wish in occasion.wishes if wish.epoch == wish.listener.epoch]
        rows = [(wish.listener.index, 2 * resource, wish.rank) for wish in wishes for resource in wish.resources]
        heard, links = np.empty(len(rows), np.int64), (state.links.row_start, state.links.receiver, state.links.gain)
        limits = (*self._limits, float(number // self.layout.period))
        code.hear(links, state.ues, self._signals(occasion), np.array(rows, np.int64).reshape(-1, 3), limits, heard)
        answers = iter(heard.tolist())
        for wish in wishes:
            own = [next(answers) for _ in wish.resources]
            if wish.epoch == wish.listener.epoch:  # an earlier listener's script may have changed it
                wish.take(own)

    def _signals(self, occasion: _Occasion) -> Array:
        signals, start = np.empty((sum(crowd.indices.size for crowd, _, _ in occasion.signals), 3), np.int64), 0
        for crowd, codes, rank in occasion.signals:
            rows, start = signals[start : start + crowd.indices.size], start + crowd.indices.size
            rows[:, feedback.UE], rows[:, feedback.CODE], rows[:, feedback.RANK] = crowd.now(self._context), codes, rank
        present: Array = signals[signals[:, feedback.UE] != ABSENT]
        return present
