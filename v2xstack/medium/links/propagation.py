"""From positions to gains: the channel's path loss, correlated shadowing, and how far signals matter."""

import math
from typing import Any

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array, from_db
from v2xstack.core.compiling import compiled, kernel
from v2xstack.core.errors import warn
from v2xstack.core.streams import stream, stream_key
from v2xstack.medium.links import draws
from v2xstack.medium.links.batch import LinkBatch, Scene
from v2xstack.medium.links.sight import Sight
from v2xstack.medium.links.topology import Pairs
from v2xstack.medium.state import State
from v2xstack.medium.vectors.operations import VECTOR_SIZE
from v2xstack.radio.channel import Channel
from v2xstack.radio.settings import PhySettings

_PROBE_DISTANCES_M = np.geomspace(10, 100_000, 401, dtype=np.float32)
_PROBES_PER_DISTANCE = 64
_WIDEST_SHADOWING_DB = 100
_NEPERS_PER_DB = math.log(10) / 10
# Pairs given to the channel at once: its temporary arrays then stay in the processor's cache.
_BATCH = 32768


class Propagation:
    """Evaluates a channel model for pairs of UEs."""

    def __init__(self, channel: Channel, phy: PhySettings, seed: int) -> None:
        self._channel, self._antennas_db, self._slot_s = channel, 2 * phy.antenna_gain_dbi, phy.slot_us / 1e6
        self.seed, self.update_slot = seed, 0
        # By UE, as (2, UE): its street in each direction; and the heights of its antenna and its body.
        self.streets: Array | None = None
        self.heights_m: Array | None = None
        self.sight: Sight | None = None
        self._has_used_sight = False
        self._mean_gains = self._probe()

    def fading_table(self) -> Array:
        """Equally likely power gains with a mean of 1, or of 0 dB if lognormal; empty without fading."""
        if self._channel.fading == "none":
            return np.zeros(0, np.float32)
        from scipy.special import gammaincinv, ndtri

        if self._channel.fading == "lognormal":
            return np.power(10, self._channel.fading_db * ndtri(draws.LEVELS) / 10).astype(np.float32)
        shape = 1.0 if self._channel.fading == "rayleigh" else self._channel.nakagami_m
        return (gammaincinv(shape, draws.LEVELS) / shape).astype(np.float32)

    def reach_m(self, faintest_gain: float) -> float:
        """The distance along a street beyond which the mean gain stays below `faintest_gain`."""
        audible = np.flatnonzero(self._mean_gains >= faintest_gain)
        beyond = audible[-1] + 1 if audible.size else 0
        return float(_PROBE_DISTANCES_M[beyond]) if beyond < _PROBE_DISTANCES_M.size else math.inf

    def reorder(self, order: Array) -> None:
        self.streets, self.heights_m = (
            None if by_ue is None else by_ue.take(order, axis=1) for by_ue in (self.streets, self.heights_m)
        )

    def update(self, pairs: Pairs, distance_m: Array, state: State, travel_m: Array, slot: int) -> Array:
        """Move the pairs to these distances, bring their shadowing up to date, and return their gains."""
        self.update_slot, scene = slot, Scene(self.seed, slot, state.motion[1], self.streets, self.heights_m)
        are_clear = self.sight.are_clear(pairs, np.stack([state.ues["x"], state.ues["y"]], 1)) if self.sight else None
        channel, gains = self._channel, np.empty(pairs.key.size + VECTOR_SIZE, np.float32)
        gains[distance_m.size :] = 0
        salt, scale_m = stream_key(self.seed, "shadowing", slot), float(channel.decorrelation_m)
        for begin in range(0, distance_m.size, _BATCH):
            part = slice(begin, min(begin + _BATCH, distance_m.size))
            batch = Pairs(*[column[part] for column in pairs])
            links = LinkBatch(scene, batch, distance_m[part], None if are_clear is None else are_clear[part])
            loss_db, sigma_db = self._ask_channel(links)
            if self.sight and not self._has_used_sight:
                self._check_use_of_sight(links)
            moved_m = travel_m[batch.first] + travel_m[batch.second] if channel.decorrelate_by == "travel" else None
            draws.draw_each(draws.normal_quantiles(), batch.key, salt, gains[part])
            advance_shadowing(batch.shadow, batch.distance_m, distance_m[part], moved_m, gains[part], scale_m)
            to_gains(loss_db, sigma_db, batch.shadow, float(self._antennas_db), gains[part])
        return gains

    def _ask_channel(self, links: LinkBatch) -> tuple[Array, Array]:
        where = f" at t = {self.update_slot * self._slot_s:g} s" if self.update_slot else ""
        try:
            loss_db = np.asarray(self._channel.path_loss_db(links), np.float32)
            sigma_db = np.asarray(self._channel.shadowing_sigma_db(links), np.float32)
        except Exception as error:
            raise specs.failure(self._channel, error, where) from error
        if {loss_db.shape, sigma_db.shape} - {(), links.distance_m.shape} or not loss_db.min() > -np.inf:
            raise specs.breach(self._channel, "must return one number of dB for each link, and no NaN", where)
        if not 0 <= sigma_db.min() <= sigma_db.max() <= _WIDEST_SHADOWING_DB:
            raise specs.breach(
                self._channel, f"must return a shadowing sigma from 0 to {_WIDEST_SHADOWING_DB} dB", where
            )
        if loss_db.ndim == 0:
            loss_db = np.full(links.distance_m.shape, loss_db)
        return np.ascontiguousarray(loss_db), sigma_db.ravel()

    def _check_use_of_sight(self, links: LinkBatch) -> None:
        self._has_used_sight = True
        if not links.was_sight_read:
            warn(f"{specs.title_of(self._channel)} takes no notice of the buildings; tr37885-urban does")

    def _probe(self) -> Array:
        """The mean gain at each probe distance, over the channel's own draws but without shadowing."""
        distance_m = np.repeat(_PROBE_DISTANCES_M, _PROBES_PER_DISTANCE)
        ue = np.zeros(distance_m.size, np.uint32)
        keys = np.tile(stream(0, "probe").integers(2**32, size=_PROBES_PER_DISTANCE), _PROBE_DISTANCES_M.size)
        scene = Scene(self.seed, 0, np.zeros(1, np.float32), None, None)
        links = LinkBatch(scene, Pairs(ue, ue, keys.astype(np.uint32), distance_m, distance_m), distance_m)
        loss_db = self._ask_channel(links)[0].astype(float)
        if loss_db.min() < 0:
            raise specs.breach(self._channel, f"returned {loss_db.min():.0f} dB; a path loss is a positive number")
        gains: Array = np.exp(-loss_db * _NEPERS_PER_DB).reshape(-1, _PROBES_PER_DISTANCE).mean(axis=1)
        return gains * from_db(self._antennas_db)


@kernel
def _decay(exponent: Any) -> Any:
    """exp() of a number up to 0, to single precision, in a form that is vectorised. It ends at 2^-100."""
    power = max(exponent * np.float32(1 / math.log(2)), np.float32(-100))
    whole = np.floor(power + np.float32(0.5))
    rest = (power - whole) * np.float32(math.log(2))
    series = np.float32(1 / 720)
    for factorial in (120, 24, 6, 2, 1, 1):
        series = series * rest + np.float32(1 / factorial)
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@compiled
def advance_shadowing(
    shadow: Array, last_m: Array, distance_m: Array, moved_m: Array | None, fresh: Array, scale_m: float
) -> None:
    """One step of the Gauss-Markov process of TR 36.885 A.1.4. A new pair keeps nothing."""
    rate = np.float32(-1) / np.float32(scale_m)
    for pair in range(distance_m.size):
        kept = _decay(rate * (abs(distance_m[pair] - last_m[pair]) if moved_m is None else moved_m[pair]))
        kept = kept if last_m[pair] >= 0 else np.float32(0)
        shadow[pair] = kept * shadow[pair] + np.sqrt(np.float32(1) - kept * kept) * fresh[pair]
        last_m[pair] = distance_m[pair]


@compiled
def to_gains(loss_db: Array, sigma_db: Array, shadow: Array, antennas_db: float, gains: Array) -> None:
    """`sigma_db` has one value for each pair, or one for all. A passive channel never amplifies."""
    common_db, is_common = sigma_db[0], sigma_db.size == 1
    for pair in range(gains.size):
        gain_db = np.float32(antennas_db) - loss_db[pair] + (common_db if is_common else sigma_db[pair]) * shadow[pair]
        gains[pair] = _decay(min(gain_db, np.float32(0)) * np.float32(_NEPERS_PER_DB))
