"""The V2V channels of TR 37.885 6.2."""

import math
from typing import ClassVar, Literal

import attrs
import numpy as np

from v2xmodels.channels.streets import NEAREST_M, Floats, StreetChannel
from v2xstack import Links, setting, warn_if_set

# Path loss is a + b log d + c log fc.
_NLOS = (36.85, 30, 18.9)


@attrs.define(kw_only=True, slots=False)
class Tr37885(StreetChannel):
    line_of_sight: ClassVar[tuple[float, float, float]]

    antenna_height_m: float = setting(1.6, "Height of the antennas, unless the mobility gives it", above=0)
    blocker_height_m: float = setting(
        1.6, "Height of blocking vehicles, unless the mobility gives it; 0: none", minimum=0
    )
    blockage: Literal["gaussian", "log-normal"] = setting("gaussian", "Distribution of a blocker's loss in dB")
    redraw_state: bool = setting(False, "Draw LOS or NLOSv, and the blocker's loss, anew at each update")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.antenna_height_m > self.blocker_height_m:
            warn_if_set(self, ["blockage", "redraw_state"], "with the antennas above the blockers")

    def los_probability(self, distance_m: Floats) -> Floats:
        raise NotImplementedError

    def path_loss_db(self, links: Links) -> Floats:
        distance_m, low_m, high_m, blocker_m = self._geometry(links)
        log_m, log_ghz = np.log10(np.maximum(distance_m, NEAREST_M)), math.log10(self.carrier_ghz)
        loss_db, nlos_db = (a + c * log_ghz + b * log_m for a, b, c in (self.line_of_sight, _NLOS))
        if np.any(can_block := low_m <= blocker_m):
            is_blocked = links.uniform("los", redraw=self.redraw_state) >= self.los_probability(distance_m)
            loss_db += (is_blocked & can_block) * self._blockage_db(links, log_m, high_m < blocker_m)
        return np.where(links.same_street, loss_db, nlos_db) if links.has_streets else loss_db

    def _geometry(self, links: Links) -> tuple[Floats, Floats | float, Floats | float, Floats | float]:
        """The distance between the antennas; and the heights of the lower, the higher, and a blocker from the mix."""
        if (ends_m := getattr(links, "antenna_heights_m", None)) is None:  # a script's own `Links` may lack it
            return links.distance_m, self.antenna_height_m, self.antenna_height_m, self.blocker_height_m
        one_m, other_m = (np.where(np.isnan(end_m), np.float32(self.antenna_height_m), end_m) for end_m in ends_m)
        mix_m = links.vehicle_heights_m
        if not (mix_m.size and self.blocker_height_m):
            mix_m = np.array([self.blocker_height_m], np.float32)
        blocker_m = mix_m[(links.uniform("blocker's type", redraw=self.redraw_state) * mix_m.size).astype(int)]
        return (
            np.hypot(links.distance_m, one_m - other_m),
            np.minimum(one_m, other_m),
            np.maximum(one_m, other_m),
            blocker_m,
        )

    def _blockage_db(self, links: Links, log_m: Floats, is_above_both: Floats | bool) -> Floats:
        base_db, sigma_db = (np.where(is_above_both, np.float32(a), np.float32(b)) for a, b in ((9, 5), (4.5, 4)))
        mean_db, draw = base_db + np.maximum(15 * log_m - 41, 0), links.normal("blocker", redraw=self.redraw_state)
        if self.blockage == "gaussian":
            return np.asarray(np.maximum(mean_db + sigma_db * draw, 0))
        variance = np.log1p((sigma_db / mean_db) ** 2)
        return np.asarray(mean_db * np.exp(np.sqrt(variance) * draw - variance / 2))


@attrs.define(kw_only=True, slots=False)
class Tr37885Highway(Tr37885):
    """TR 37.885 highway: line of sight, or blocked by a vehicle."""

    line_of_sight: ClassVar[tuple[float, float, float]] = (32.4, 20, 20)

    def los_probability(self, distance_m: Floats) -> Floats:
        near = (2.1013e-6 * distance_m - 0.002) * distance_m + 1.0193
        return np.where(distance_m <= 475, near, 0.54 - 0.001 * (distance_m - 475)).clip(0, 1)


@attrs.define(kw_only=True, slots=False)
class Tr37885Urban(Tr37885):
    """TR 37.885 urban: line of sight, blocked by a vehicle, or by buildings between different streets."""

    line_of_sight: ClassVar[tuple[float, float, float]] = (38.77, 16.7, 18.2)

    decorrelation_m: float = setting(10.0, "Movement that cuts the shadowing's correlation to 1/e", above=0)

    def los_probability(self, distance_m: Floats) -> Floats:
        probability: Floats = np.minimum(1.05 * np.exp(-0.0114 * distance_m), 1)
        return probability

    def needs_streets(self) -> bool:
        return True
