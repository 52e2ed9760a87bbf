"""The RRI adaptation of the simulator OpenCV2X 1.4.0 (McCarthy et al.), with its table.

Where the standard's congestion control would drop packets, it takes the shortest RRI that keeps the limit.

Our readings:
- Its RRIs are LTE's, from 100 ms in hundreds.
- A packet's occupancy is its share of a slot's whole resources, so a subchannel that is left over does not count.
"""

import bisect
import math

import attrs

from v2xstack import Decision, Observation, RriPolicy

# The limit of the channel occupancy ratio, up to each CBR.
_CBRS = (0.65, 0.675, 0.7, 0.725, 0.75, 0.8, 0.825, 0.85, 0.875, 1.0)
_LIMITS = (1.0, 1.6e-3, 1.5e-3, 1.4e-3, 1.3e-3, 1.2e-3, 1.1e-3, 1.0e-3, 0.9e-3, 0.8e-3)


@attrs.frozen
class CrLimitRri(RriPolicy):
    """The shortest RRI, in hundreds of ms, whose channel occupancy keeps the limit for the present CBR."""

    def select(self, obs: Observation) -> Decision:
        limit = _LIMITS[bisect.bisect_left(_CBRS, obs.cbr or 0.0)]
        shortest_ms = 1 / obs.resources_per_ms / limit
        obs.log(cr_limit=limit)
        return Decision(min(100 * math.ceil(shortest_ms / 100 - 1e-9), 1000), reason="the shortest within the limit")
