"""What the 3GPP channels share."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xstack import Channel, Links, compiled, setting

Floats = NDArray[Any]  # single precision
NEAREST_M = 3.0
_NLOS_SHADOWING_RATIO = np.float32(4 / 3)


@attrs.define(kw_only=True, slots=False)
class StreetChannel(Channel):
    """Shadowing is a third stronger between different streets: 4 dB against 3."""

    carrier_ghz: float = setting(5.9, "Carrier frequency", minimum=0.5, maximum=100)

    def shadowing_sigma_db(self, links: Links) -> Floats | float:
        if not links.has_streets:
            return self.shadowing_db
        return _one_of_two(links.same_street, np.float32(self.shadowing_db), _NLOS_SHADOWING_RATIO * self.shadowing_db)


@compiled
def _one_of_two(is_first: NDArray[np.bool_], first: np.float32, second: np.float32) -> Floats:
    """np.where branches, and mispredicts."""
    chosen = np.empty(is_first.size, np.float32)
    for link in range(is_first.size):
        chosen[link] = first if is_first[link] else second
    return chosen
