"""Inter-UE coordination, scheme 2: warning a sender that its next resource is in conflict (TS 38.213 16.3.0)."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array, from_db
from v2xstack.medium.feedback import NACK
from v2xstack.medium.state import SCI_DECODED, UNADDRESSED
from v2xstack.phy.context import Context
from v2xstack.phy.psfch import Crowd, Psfch
from v2xstack.phy.ue import ABSENT, Ue
from v2xstack.radio.processing import selection_delay_slots

_AFTER_HARQ = 8  # added to a priority, so that all HARQ feedback goes first


class _Member(NamedTuple):
    epoch: int
    threshold_mw: float  # per resource element
    give_up: Callable[[int], None]


class _Claim(NamedTuple):
    """The next resource that one SCI has reserved, and those who decoded that."""

    sender: Ue
    subchannel: int
    width: int
    standing: tuple[int, int, int]  # priority, slot of the SCI and key: the higher gives way
    witnesses: Crowd
    rsrp_mw: Array
    is_addressed: Array


class Conflicts:
    """An indication goes in the last occasion that is T3 before the resource."""

    def __init__(self, context: Context) -> None:
        self._context, self._medium, self._psfch = context, context.medium, context.part(Psfch)
        self._members: dict[Ue, _Member] = {}
        self._claims: dict[int, dict[int, dict[Ue, _Claim]]] = {}  # by occasion, logical slot and sender
        self._thresholds: Array | None = None
        self._stamp = context.node_of_ue, 0  # the UEs, and the number of changes to nodes, for which those hold
        context.observers.append(self._observe)
        context.follows_bsms = True

    def join(self, ue: Ue, threshold_dbm: float, give_up: Callable[[int], None]) -> None:
        """Until it leaves or has another MAC. `give_up` gets the slot of a resource that it was warned of."""
        self._members[ue], self._thresholds = _Member(ue.epoch, from_db(threshold_dbm), give_up), None

    def _observe(self, grants: Array, outcomes: list[Array]) -> None:
        medium, context, layout = self._medium, self._context, self._psfch.layout
        now, links, phy = medium.pool.logical(medium.slot - 1), medium.state.links, medium.phy
        fields = ("ue", "next_gap", "next_subchannel", "subchannel", "width", "priority", "period", "count")
        for grant, seen in zip(grants, outcomes, strict=True):
            ue, gap, next_subchannel, subchannel, width, priority, period, count = (int(grant[name]) for name in fields)
            if gap <= 0 and not (period and (count > 1 or grant["reserves_after"])):
                continue
            slot = now + (gap if gap > 0 else phy.logical_period(period // phy.slots_per_ms))
            occasion = (slot - selection_delay_slots(phy.slots_per_ms)) // layout.period * layout.period
            if occasion < now + layout.gap_slots:
                continue
            row, places = medium.row_of(ue), np.flatnonzero(seen & SCI_DECODED)
            sender = context.radios[str(context.node_of_ue[ue])]
            if occasion not in self._claims:
                self._psfch.prepare(occasion, self._indicate)
            self._claims.setdefault(occasion, {}).setdefault(slot, {})[sender] = _Claim(
                sender,
                next_subchannel if gap > 0 else subchannel,
                width,
                (priority, now, int(medium.state.ues["key"][ue])),
                Crowd(links.receiver[row][places], context.node_of_ue),
                links.gain[row][places] * (grant["power_mw"] / (12 * phy.subchannel_prbs * width)),
                seen[places] & UNADDRESSED == 0,
            )

    def _indicate(self, occasion: int) -> None:
        medium, psfch, thresholds_mw = self._medium, self._psfch, self._thresholds_mw()
        for slot, by_sender in self._claims.pop(occasion).items():
            claims, physical = list(by_sender.values()), medium.pool.physical(slot)
            rsrp_mw, is_addressed = self._spread(claims)
            will_be_deaf = medium.will_be_deaf(physical)
            for index, claim in enumerate(claims):
                if not self._takes_part(claim.sender):
                    continue
                warns, priority = is_addressed[index] & will_be_deaf, claim.standing[0]
                for rival, other in enumerate(claims):
                    if rival != index and self._gives_way(claim, other):
                        is_concerned = (rsrp_mw[index] > 0) & (is_addressed[index] | is_addressed[rival])
                        warns |= is_concerned & (rsrp_mw[rival] > thresholds_mw)
                        priority = min(priority, other.standing[0])
                resource = psfch.layout.conflict_resource(slot, claim.subchannel, psfch.source_id(claim.sender))
                warners = np.flatnonzero(warns & (thresholds_mw < np.inf))
                psfch.send(occasion, warners, 2 * resource + NACK, _AFTER_HARQ + priority)
                take = functools.partial(self._take, claim, physical)
                psfch.listen(occasion, claim.sender, [resource], _AFTER_HARQ + claim.standing[0], take)

    def _gives_way(self, claim: _Claim, other: _Claim) -> bool:
        """Of two equally important, the one that announced later; and any to one that takes no warnings."""
        overlaps = -claim.width < claim.subchannel - other.subchannel < other.width
        return overlaps and (claim.standing > other.standing or not self._takes_part(other.sender))

    def _take(self, claim: _Claim, slot: int, heard: list[int]) -> None:
        if heard[0] == NACK:
            if "conflict_indicated" in self._context.events.wanted:
                self._context.events.emit(
                    "conflict_indicated", claim.sender.node, slot=slot, subchannel=claim.subchannel
                )
            self._members[claim.sender].give_up(slot)

    def _takes_part(self, ue: Ue) -> bool:
        return ue in self._members and self._members[ue].epoch == ue.epoch

    def _spread(self, claims: list[_Claim]) -> tuple[Array, Array]:
        """As (claim, UE). The spare column takes those that have left."""
        shape = len(claims), self._medium.state.ues.size + 1
        rsrp_mw, is_addressed = np.zeros(shape), np.zeros(shape, bool)
        for index, claim in enumerate(claims):
            ues = claim.witnesses.now(self._context)
            rsrp_mw[index, ues], is_addressed[index, ues] = claim.rsrp_mw, claim.is_addressed
        return rsrp_mw[:, :ABSENT], is_addressed[:, :ABSENT]

    def _thresholds_mw(self) -> Array:
        """By UE; infinite for those that take no part."""
        context = self._context
        stamp = context.node_of_ue, len(context.changes)
        if self._thresholds is None or self._stamp[0] is not stamp[0] or self._stamp[1] != stamp[1]:
            self._members = {ue: member for ue, member in self._members.items() if member.epoch == ue.epoch}
            self._thresholds, self._stamp = np.full(self._medium.state.ues.size, np.inf), stamp
            for ue, member in self._members.items():
                self._thresholds[ue.index] = member.threshold_mw
        return self._thresholds
