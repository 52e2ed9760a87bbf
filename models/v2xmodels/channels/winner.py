"""WINNER+ B1, as TR 36.885 A.1.4 uses it."""

import math

import attrs
import numpy as np

from v2xmodels.channels.streets import NEAREST_M, Floats, StreetChannel
from v2xstack import Links, compiled, setting

_LIGHT_MPS = 3e8


@attrs.define(kw_only=True, slots=False)
class WinnerB1(StreetChannel):
    """WINNER+ B1: line of sight along a street, and round the corner where the mobility has streets."""

    antenna_height_m: float = setting(1.5, "Antenna height; the effective height is 1 m less", above=1)
    free_space_floor: bool = setting(False, "Never lose less than free space")

    def path_loss_db(self, links: Links) -> Floats:
        loss_db = self._line_of_sight_db(links.distance_m)
        if not links.has_streets:
            return loss_db
        # Each formula is given only its own links, since the logarithms are most of the work.
        corners, parallel = _by_relation(links.same_street, links.streets_cross)
        first_m, second_m = (_at_least(leg_m.take(corners), NEAREST_M) for leg_m in links.legs_m)
        corner_db = np.minimum(self._corner_db(first_m, second_m), self._corner_db(second_m, first_m))
        # With a very short leg, the formula would beat the line of sight.
        loss_db[corners] = np.maximum(corner_db, loss_db.take(corners))
        loss_db[parallel] = self._through_blocks_db(links.distance_m.take(parallel))
        return loss_db

    def _through_blocks_db(self, distance_m: Floats) -> Floats:
        """B1's NLOS for no particular layout, taken between parallel streets."""
        log_height = math.log10(self.antenna_height_m)
        offset_db = 5.83 * log_height + 18.38 + 23 * math.log10(self.carrier_ghz)
        loss_db: Floats = (44.9 - 6.55 * log_height) * np.log10(_at_least(distance_m, NEAREST_M)) + offset_db
        return loss_db

    def _line_of_sight_db(self, distance_m: Floats) -> Floats:
        height_m, log_ghz = self.antenna_height_m - 1, math.log10(self.carrier_ghz)
        breakpoint_m = 4 * height_m**2 * self.carrier_ghz * 1e9 / _LIGHT_MPS
        log_m = np.log(_at_least(distance_m, NEAREST_M))  # without AVX-512, np.log10 takes four times as long
        log_m *= 1 / math.log(10)
        near_db, far_db = 27 + 20 * log_ghz, 7.56 - 34.6 * math.log10(height_m) + 2.7 * log_ghz
        loss_db = _two_slopes_db(log_m, math.log10(breakpoint_m), near_db, far_db)
        if self.free_space_floor:
            loss_db = np.maximum(loss_db, 20 * log_m + (46.4 + 20 * math.log10(self.carrier_ghz / 5)))
        return loss_db

    def _corner_db(self, along_m: Floats, across_m: Floats) -> Floats:
        slope = np.maximum(2.8 - 0.0024 * along_m, 1.84)
        extra_db = 17.3 + 3 * math.log10(self.carrier_ghz) + slope * (10 * np.log10(across_m) - 12.5)
        loss_db: Floats = self._line_of_sight_db(along_m) + extra_db
        return loss_db


@compiled
def _by_relation(same_street: Floats, streets_cross: Floats) -> tuple[Floats, Floats]:
    """The links between crossing streets, and those between parallel ones. There is no branch to mispredict."""
    corners, parallel = np.empty(same_street.size + 1, np.intp), np.empty(same_street.size + 1, np.intp)
    corner_count = parallel_count = 0
    for link in range(same_street.size):
        corners[corner_count] = parallel[parallel_count] = link
        corner_count += int(streets_cross[link] > same_street[link])
        parallel_count += int(not (streets_cross[link] | same_street[link]))
    return corners[:corner_count], parallel[:parallel_count]


@compiled
def _at_least(distance_m: Floats, nearest_m: float) -> Floats:
    """np.maximum would take twice as long as the logarithm that follows."""
    raised_m = np.empty_like(distance_m)
    for link in range(distance_m.size):
        raised_m[link] = max(distance_m[link], np.float32(nearest_m))
    return raised_m


@compiled
def _two_slopes_db(log_m: Floats, log_breakpoint_m: float, near_db: float, far_db: float) -> Floats:
    loss_db = np.empty_like(log_m)
    for link in range(log_m.size):
        loss_db[link] = 22.7 * log_m[link] + near_db if log_m[link] < log_breakpoint_m else 40 * log_m[link] + far_db
    return loss_db
