"""From positions to gains: the channel's path loss, correlated shadowing, and how far signals matter."""

import functools
import math

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array, from_db, read_only
from v2xstack.core.compiling import kernel
from v2xstack.core.streams import stream, stream_key
from v2xstack.medium import draws
from v2xstack.medium.ages import shortest
from v2xstack.medium.topology import Pairs
from v2xstack.radio.channel import Channel
from v2xstack.radio.settings import PhySettings

_PROBE_DISTANCES_M = np.geomspace(10, 100_000, 401, dtype=np.float32)
_PROBES_PER_DISTANCE = 64
_NEPERS_PER_DB = math.log(10) / 10
# Pairs given to the channel at once: its temporary arrays then stay in the processor's cache.
_BATCH = 16384


class LinkBatch:
    """The `Links` that a channel is given."""

    def __init__(self, owner: "Propagation", pairs: Pairs, distance_m: Array) -> None:
        self._owner, self._pairs = owner, pairs
        self.distance_m = read_only(distance_m[:])
        self.has_streets = owner.streets is not None

    @functools.cached_property
    def legs_m(self) -> tuple[Array, Array]:
        y_m = self._owner.y_m
        across_m = np.abs(y_m[self._pairs.first] - y_m[self._pairs.second]).astype(np.float32)
        return np.sqrt(np.maximum(self.distance_m**2 - across_m**2, 0)), across_m

    @functools.cached_property
    def same_street(self) -> Array:
        shared = np.full(self.distance_m.size, self._owner.streets is None)
        if self._owner.streets is not None:
            ours, theirs = self._owner.streets[self._pairs.first].T, self._owner.streets[self._pairs.second].T
            for street in ours:
                shared |= (street >= 0) & ((street == theirs[0]) | (street == theirs[1]))
        return shared

    def uniform(self, purpose: str, *, redraw: bool = False) -> Array:
        return self._draw(_UNIFORM, f"uniform {purpose}", redraw)

    def normal(self, purpose: str, *, redraw: bool = False) -> Array:
        return self._draw(draws.normal_quantiles(), f"normal {purpose}", redraw)

    def _draw(self, table: Array, purpose: str, redraw: bool) -> Array:
        values = np.empty(self.distance_m.size, np.float32)
        salt = stream_key(self._owner.seed, purpose, self._owner.update_slot if redraw else "")
        draws.draw_each(table, self._pairs.key, salt, values)
        return values


_UNIFORM = draws.LEVELS.astype(np.float32)


class Propagation:
    """Evaluates a channel model for pairs of seats."""

    def __init__(self, channel: Channel, phy: PhySettings, seed: int) -> None:
        self._channel, self._antennas_db, self._slot_s = channel, 2 * phy.antenna_gain_dbi, phy.slot_us / 1e6
        self.seed, self.update_slot = seed, 0
        self.y_m: Array = np.zeros(1)
        self.streets: Array | None = None
        self._mean_gains = self._probe()

    def fading_table(self) -> Array:
        """Equally likely power gains with a mean of 1; empty without fading."""
        if self._channel.fading == "none":
            return np.zeros(0, np.float32)
        from scipy.special import gammaincinv

        shape = 1.0 if self._channel.fading == "rayleigh" else self._channel.nakagami_m
        return (gammaincinv(shape, draws.LEVELS) / shape).astype(np.float32)

    def reach_m(self, faintest_gain: float) -> float:
        """The distance along a street beyond which the mean gain stays below `faintest_gain`."""
        audible = np.flatnonzero(self._mean_gains >= faintest_gain)
        beyond = audible[-1] + 1 if audible.size else 0
        return float(_PROBE_DISTANCES_M[beyond]) if beyond < _PROBE_DISTANCES_M.size else math.inf

    def update(self, pairs: Pairs, seats: Array, travel_m: Array, wrap_m: float, slot: int) -> Array:
        """Bring the pairs' distances and shadowing up to date, and return their gains."""
        x_m, self.y_m, self.update_slot = seats["x"].copy(), seats["y"].copy(), slot
        count = pairs.key.size - 1
        gains = np.zeros(count + 1, np.float32)
        for begin in range(0, count, _BATCH):
            part = slice(begin, min(begin + _BATCH, count))
            batch = Pairs(*(column[part] for column in pairs))
            distance_m = np.empty_like(batch.distance_m)
            _measure(batch.first, batch.second, x_m, self.y_m, wrap_m, distance_m)
            links = LinkBatch(self, batch, distance_m)
            loss_db, sigma_db = self._ask_channel(links)
            if np.any(sigma_db):
                self._advance_shadowing(batch, links, travel_m)
                loss_db = loss_db - sigma_db * batch.shadow
            # A passive channel cannot amplify, however close the nodes are.
            np.exp(np.minimum((self._antennas_db - loss_db) * _NEPERS_PER_DB, 0), out=gains[part])
            batch.distance_m[:] = distance_m
        pairs.distance_m[count] = np.inf
        return gains

    def _advance_shadowing(self, batch: Pairs, links: LinkBatch, travel_m: Array) -> None:
        if self._channel.decorrelate_by == "travel":
            moved_m = travel_m[batch.first] + travel_m[batch.second]
        else:
            moved_m = np.abs(links.distance_m - batch.distance_m)
        kept = np.exp(moved_m * np.float32(-1 / self._channel.decorrelation_m))
        _blend(batch.shadow, kept, links.normal("shadowing", redraw=True), batch.distance_m)

    def _ask_channel(self, links: LinkBatch) -> tuple[Array, Array]:
        where = f" at t = {self.update_slot * self._slot_s:g} s" if self.update_slot else ""
        try:
            loss_db = np.asarray(self._channel.path_loss_db(links), np.float32)
            sigma_db = np.asarray(self._channel.shadowing_sigma_db(links), np.float32)
        except Exception as error:
            raise specs.failure(self._channel, error, where) from error
        for values in (loss_db, sigma_db):
            if values.shape not in ((), links.distance_m.shape) or np.isnan(values.min()):
                raise specs.breach(self._channel, "must return one number of dB for each link, and no NaN", where)
        return loss_db, sigma_db

    def _probe(self) -> Array:
        """The mean gain at each probe distance, over the channel's own draws but without shadowing."""
        distance_m = np.repeat(_PROBE_DISTANCES_M, _PROBES_PER_DISTANCE)
        seat = np.zeros(distance_m.size, np.uint32)
        keys = np.tile(stream(0, "probe").integers(2**32, size=_PROBES_PER_DISTANCE), _PROBE_DISTANCES_M.size)
        links = LinkBatch(self, Pairs(seat, seat, keys.astype(np.uint32), distance_m, distance_m), distance_m)
        loss_db = np.broadcast_to(self._ask_channel(links)[0], distance_m.shape).astype(float)
        gains: Array = np.exp(-loss_db * _NEPERS_PER_DB).reshape(-1, _PROBES_PER_DISTANCE).mean(axis=1)
        return gains * from_db(self._antennas_db)


@kernel
def _measure(first: Array, second: Array, x_m: Array, y_m: Array, wrap_m: float, distance_m: Array) -> None:
    for pair in range(first.size):
        dx_m = shortest(x_m[first[pair]] - x_m[second[pair]], wrap_m)
        dy_m = y_m[first[pair]] - y_m[second[pair]]
        distance_m[pair] = dx_m * dx_m + dy_m * dy_m
    for pair in range(first.size):
        distance_m[pair] = np.sqrt(distance_m[pair])


@kernel
def _blend(shadow: Array, kept: Array, fresh: Array, old_distance_m: Array) -> None:
    """One step of the Gauss-Markov process of TR 36.885 A.1.4. A new pair keeps nothing."""
    for pair in range(shadow.size):
        share = kept[pair] if old_distance_m[pair] >= 0 else np.float32(0)
        shadow[pair] = share * shadow[pair] + np.sqrt(np.float32(1) - share * share) * fresh[pair]
