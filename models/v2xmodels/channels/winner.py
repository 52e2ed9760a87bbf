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
        log_m = _log10(links.distance_m)
        loss_db = self._line_of_sight_db(log_m)
        if not links.has_streets:
            return loss_db
        first_m, second_m = links.legs_m
        log_first_m, log_second_m = _log10(first_m), _log10(second_m)
        corner_db = np.minimum(
            self._corner_db(first_m, log_first_m, log_second_m), self._corner_db(second_m, log_second_m, log_first_m)
        )
        return _by_relation(links.same_street, links.streets_cross, loss_db, corner_db, self._through_blocks_db(log_m))

    def _line_of_sight_db(self, log_m: Floats) -> Floats:
        height_m, log_ghz = self.antenna_height_m - 1, math.log10(self.carrier_ghz)
        breakpoint_m = 4 * height_m**2 * self.carrier_ghz * 1e9 / _LIGHT_MPS
        near_db, far_db = 27 + 20 * log_ghz, 7.56 - 34.6 * math.log10(height_m) + 2.7 * log_ghz
        loss_db = _two_slopes_db(log_m, math.log10(breakpoint_m), near_db, far_db)
        if self.free_space_floor:
            loss_db = np.maximum(loss_db, 20 * log_m + (46.4 + 20 * math.log10(self.carrier_ghz / 5)))
        return loss_db

    def _corner_db(self, along_m: Floats, log_along_m: Floats, log_across_m: Floats) -> Floats:
        slope = _at_least(2.8 - 0.0024 * _at_least(along_m, NEAREST_M), 1.84)
        extra_db = 17.3 + 3 * math.log10(self.carrier_ghz) + slope * (10 * log_across_m - 12.5)
        loss_db: Floats = self._line_of_sight_db(log_along_m) + extra_db
        return loss_db

    def _through_blocks_db(self, log_m: Floats) -> Floats:
        """B1's NLOS for no particular layout, taken between parallel streets."""
        log_height = math.log10(self.antenna_height_m)
        offset_db = 5.83 * log_height + 18.38 + 23 * math.log10(self.carrier_ghz)
        return (44.9 - 6.55 * log_height) * log_m + offset_db


def _log10(distance_m: Floats) -> Floats:
    """Logarithms are most of the work, and without AVX-512, np.log10 takes four times as long as np.log."""
    log_m: Floats = np.log(_at_least(distance_m, NEAREST_M))
    log_m *= 1 / math.log(10)
    return log_m


@compiled
def _at_least(values: Floats, least: float) -> Floats:
    """np.maximum would take twice as long as a logarithm."""
    raised = np.empty_like(values)
    for link in range(values.size):
        raised[link] = max(values[link], np.float32(least))
    return raised


@compiled
def _two_slopes_db(log_m: Floats, log_breakpoint_m: float, near_db: float, far_db: float) -> Floats:
    loss_db = np.empty_like(log_m)
    for link in range(log_m.size):
        loss_db[link] = 22.7 * log_m[link] + near_db if log_m[link] < log_breakpoint_m else 40 * log_m[link] + far_db
    return loss_db


@compiled
def _by_relation(
    same_street: Floats, streets_cross: Floats, sight_db: Floats, corner_db: Floats, blocks_db: Floats
) -> Floats:
    """np.where branches, and mispredicts."""
    loss_db = np.empty_like(sight_db)
    for link in range(loss_db.size):
        # With a very short leg, the corner's formula would beat the line of sight.
        sight, corner, blocks = sight_db[link], max(corner_db[link], sight_db[link]), blocks_db[link]
        hidden = corner if streets_cross[link] else blocks
        loss_db[link] = sight if same_street[link] else hidden
    return loss_db
