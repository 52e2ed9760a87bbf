"""The one class in front of the compiled code."""

import math

import numpy as np

from v2xstack.core.arrays import Array, from_db, grown
from v2xstack.core.streams import stream_key
from v2xstack.medium import ages, slots, topology
from v2xstack.medium.grants import Grant, GrantTable
from v2xstack.medium.propagation import Propagation
from v2xstack.medium.settings import AgeCost, MediumSettings, MetricSettings
from v2xstack.medium.state import (
    CONSTANTS,
    OUTCOMES,
    QUANTILES,
    SCI,
    SEAT,
    TOTALS,
    Air,
    Books,
    Scratch,
    State,
)
from v2xstack.radio.channel import Channel
from v2xstack.radio.emission import power_shares
from v2xstack.radio.error_model import ErrorModel, required_sinr_db
from v2xstack.radio.settings import PhySettings

MAX_RRI_MS = 1000
GRACE_MS = 1000  # a BSM heard this long before a pair comes into range still counts
NEIGHBOUR_MEMORY_MS = 5000
_OLDEST_BSM_MS = 3000  # a BSM is never older than this on arrival
# Links reach this much farther than needed, so they are rebuilt only when a node has moved half of it.
_SKIN_M = 100.0


class Medium:
    """Runs slots between scheduler events, and keeps the state of seats and links.

    An update is `close_update`, then any `join` and `leave`, then `open_update`.
    """

    def __init__(
        self,
        phy: PhySettings,
        channel: Channel,
        error_model: ErrorModel,
        settings: MediumSettings,
        metrics: MetricSettings,
        seed: int,
    ) -> None:
        self.phy, self.settings, self.metrics = phy, settings, metrics
        self.slot = 0  # the next to run
        self.history_start = 0  # the oldest slot that was ever kept at the present window
        self.grants = GrantTable()
        self.propagation = Propagation(channel, phy, seed)
        self.taken: Array = np.zeros(0, bool)
        self._stayed: Array = np.zeros(0, bool)
        self._free_seats: list[int] = []
        self._costs: list[AgeCost] = []
        self._linked_at_m: Array | None = None  # positions when the links were built; None forces a rebuild
        self._linked_reach_m = 0.0
        links, self.pairs = topology.empty_tables(0)
        air = Air(
            self.grants.rows,
            self.grants.due_slot,
            power_shares(phy),
            _required_sinr(error_model, phy),
            self.propagation.fading_table(),
            np.zeros((100 * phy.slots_per_ms, phy.subchannel_count, 0), np.float32),
            np.zeros((0, 0), SCI),
        )
        books = Books(
            np.zeros(0, TOTALS),
            np.zeros(0, np.int32),
            np.zeros(MAX_RRI_MS + 1, np.int64),
            np.zeros((metrics.bin_count + 1, len(OUTCOMES)), np.int64),
            np.zeros((0, 2)),
            np.zeros((0, 0)),
        )
        self.state = State(_constants(phy, metrics, seed), np.zeros(0, SEAT), links, air, books, _scratch(0, 0))
        self.constants = self.state.constants[0]

    def run_until(self, slot: int) -> None:
        slots.run_slots(self.state, self.slot, slot)
        self.slot = slot

    def book(self, slot: int, grant: Grant) -> int:
        row = self.grants.add(slot, grant)
        state = self.state
        if state.air.grants is not self.grants.rows:
            air = state.air._replace(grants=self.grants.rows, due_slot=self.grants.due_slot)
            self.state = state._replace(air=air, scratch=_scratch(state.seats.size, air.grants.size))
        return row

    def reserve_seats(self, joining: int) -> None:
        """Make room for this many more nodes."""
        state, missing = self.state, joining - len(self._free_seats)
        if missing <= 0:
            return
        size = state.seats.size + max(missing, state.seats.size // 8)
        self._free_seats[:0] = range(size - 1, state.seats.size - 1, -1)
        self.taken, self._stayed = grown(self.taken, size), grown(self._stayed, size)
        air, books = state.air, state.books
        self.state = state._replace(
            seats=grown(state.seats, size),
            air=air._replace(sensed_mw=grown(air.sensed_mw, size, axis=2), scis=grown(air.scis, size)),
            books=books._replace(totals=grown(books.totals, size), busy_cells=grown(books.busy_cells, size)),
            scratch=_scratch(size, air.grants.size),
        )

    def join(self, key: int) -> int:
        seat = self._free_seats.pop()
        self.state.seats[seat] = 0
        self.state.seats[seat]["key"], self.state.seats[seat]["cost"] = key, -1
        self.taken[seat], self._linked_at_m = True, None
        return seat

    def leave(self, seat: int) -> None:
        self.grants.cancel_seat(seat)
        self.taken[seat] = self._stayed[seat] = False
        self._linked_at_m = None
        self._free_seats.append(seat)

    def keep_history(self, window_slots: int, scis: bool) -> None:
        """Keep at least this many slots of sensed power, and of decoded SCIs if asked."""
        air = self.state.air
        kept = air.sensed_mw.shape[0]
        if window_slots > kept:
            self.history_start = max(self.history_start, self.slot - kept)
            past = np.arange(self.history_start, self.slot)
            sensed_mw = np.zeros((window_slots, *air.sensed_mw.shape[1:]), np.float32)
            sensed_mw[past % window_slots] = air.sensed_mw[past % kept]
            air = air._replace(sensed_mw=sensed_mw)
        # At an SINR threshold s, fewer than 1 + 1/s SCIs can be decoded in one subchannel.
        most_scis = window_slots * self.phy.subchannel_count * math.ceil(1 / from_db(self.phy.sci_sinr_db))
        if scis and most_scis > air.scis.shape[1]:
            ring = 1 << (most_scis - 1).bit_length()
            old = air.scis
            larger = np.tile(old, ring // old.shape[1]) if old.shape[1] else np.zeros((len(old), ring), SCI)
            heard = self.state.seats["scis_heard"][:, None]
            larger["slot"][(heard - 1 - np.arange(ring)) % ring >= old.shape[1]] = -1
            air = air._replace(scis=larger)
        if air is not self.state.air:
            self.state = self.state._replace(air=air)

    def cost_row(self, cost: AgeCost) -> int:
        """The row of the cost's table, for `SEAT.cost`."""
        if cost not in self._costs:
            self._costs.append(cost)
            per_ms = self.phy.slots_per_ms
            age_ms = np.arange((NEIGHBOUR_MEMORY_MS + _OLDEST_BSM_MS) * per_ms) / per_ms
            # Capped so that a steep exponential stays finite.
            tables = [each.integral_ms(np.minimum(age_ms, 600 * each.scale_ms)) * per_ms for each in self._costs]
            self.state = self.state._replace(books=self.state.books._replace(cost_integrals=np.array(tables)))
        return self._costs.index(cost)

    def close_update(self, books: Books, by_distance: bool) -> None:
        """Book what happened since the last update into `books`: the medium's own, or a copy."""
        start, pool = int(self.constants["update_slot"]), self.phy.pool
        ages.close_books(self.state, books, self.slot)
        ages.close_seats(self.state, books, self.slot - start, pool.logical(self.slot) - pool.logical(start))
        if books is self.state.books:
            ages.add_local_ages(self.state.seats, books.totals, self.slot - start)
        if by_distance:
            ages.count_by_distance(self.state.links, books)

    def sample_waiting_packets(self) -> None:
        slots.sample_waiting(self.state, self.slot)

    def open_update(self, travel_m: Array) -> None:
        """Start an update, once the seats hold their new positions. `travel_m` is how far each moved."""
        self.constants["update_slot"] = self.slot
        self._relink()
        state = self.state
        state.books.totals.view(np.float64).fill(0)
        state.books.busy_cells.fill(0)
        state.links.tally.fill(0)
        state.seats["neighbours"] = 0
        wrap_m = float(self.constants["wrap_m"])
        gains = self.propagation.update(self.pairs, state.seats, travel_m, wrap_m, self.slot)
        oldest = ages.open_books(state, self.pairs.distance_m, gains)
        needed = max(oldest, _OLDEST_BSM_MS * self.phy.slots_per_ms) + 101 * self.phy.slots_per_ms
        if needed > len(state.books.age_edges):
            age_edges = grown(state.books.age_edges, needed + needed // 4)
            self.state = state._replace(books=state.books._replace(age_edges=age_edges))

    def reach_m(self) -> float:
        """The distance within which every pair is simulated."""
        if self.settings.exact:
            return math.inf
        strongest_mw = float(self.state.seats["power_mw"].max(initial=from_db(self.phy.power_dbm)))
        noise_dbm = self.phy.subchannel_noise_dbm + 10 * math.log10(min(2, self.phy.subchannel_count))
        reach_m = self.propagation.reach_m(from_db(noise_dbm - self.settings.cutoff_db) / strongest_mw)
        return max(reach_m, self.metrics.range_m, self.metrics.max_distance_m)

    def _relink(self) -> None:
        seats, links, wrap_m = self.state.seats, self.state.links, float(self.constants["wrap_m"])
        if self._linked_at_m is not None and links.receiver.size == np.count_nonzero(self.taken) ** 2:
            return
        reach_m, position_m = self.reach_m(), np.stack([seats["x"], seats["y"]])
        if self._linked_at_m is not None and reach_m <= self._linked_reach_m:
            dx_m, dy_m = np.abs(position_m - self._linked_at_m)
            if np.hypot(np.minimum(dx_m, np.abs(wrap_m - dx_m)), dy_m).max() <= _SKIN_M / 2:
                return
        old = (links, self.pairs)
        links, self.pairs = topology.relink(seats, self.taken, self._stayed, reach_m + _SKIN_M, wrap_m, old)
        self.state = self.state._replace(links=links)
        self._stayed, self._linked_at_m, self._linked_reach_m = self.taken.copy(), position_m, reach_m


def _constants(phy: PhySettings, metrics: MetricSettings, seed: int) -> Array:
    noise_mw = from_db(phy.subchannel_noise_dbm)
    values = {
        "slot_s": phy.slot_us / 1e6,
        "range_m": metrics.range_m,
        "bins_per_m": (1 + 1e-12) / metrics.bin_m,  # a distance on an edge belongs to the bin above
        "max_distance_m": metrics.max_distance_m,
        "grace_slots": GRACE_MS * phy.slots_per_ms,
        "memory_slots": NEIGHBOUR_MEMORY_MS * phy.slots_per_ms,
        "salt": stream_key(seed, "reception"),
        "noise_mw": noise_mw,
        "busy_mw": from_db(phy.busy_threshold_dbm) - noise_mw,  # RSSI includes noise, sensed power does not
        "sensitivity_mw": 0 if phy.sensitivity_dbm is None else from_db(phy.sensitivity_dbm),
        "sci_sinr": from_db(phy.sci_sinr_db),
        "dead_reckoning": metrics.dead_reckoning,
    }
    constants = np.zeros(1, CONSTANTS)
    for name, value in values.items():
        constants[name] = value
    return constants


def _required_sinr(model: ErrorModel, phy: PhySettings) -> Array:
    blocks = [phy.transport_block(max(width, 1)) for width in range(phy.subchannel_count + 1)]
    required_db = np.stack(np.broadcast_arrays(*(required_sinr_db(model, block, QUANTILES) for block in blocks)))
    return np.ascontiguousarray(10 ** (required_db / 10), np.float32)


def _scratch(seat_count: int, grant_count: int) -> Scratch:
    outcomes = np.zeros(seat_count // 8 * 8 + 8, np.uint8)
    return Scratch(
        on_air=np.zeros(grant_count, np.uint32),
        sort_keys=np.zeros(grant_count, np.int64),
        vectors=np.zeros((5, seat_count), np.float32),
        outcomes=outcomes,
        outcome_words=outcomes.view(np.int64),
        hits=np.zeros(outcomes.size + 1, np.uint32),
    )
