"""Following the vehicle ahead by its BSMs alone."""

import math

import attrs

from v2xmodels.apps.periodic import PeriodicBsm
from v2xstack import Neighbour, Observation, Port, setting

_HALF_LANE_M = 1.6
_LOOK_AHEAD_M = 200


@attrs.define(kw_only=True)
class Follower(PeriodicBsm):
    """BSMs, and a speed that keeps a time gap to the nearest vehicle heard ahead in the lane. It has no radar."""

    time_gap_s: float = setting(0.6, "The gap that it wants grows by this times its speed", minimum=0)
    standing_gap_m: float = setting(2.0, "The gap that it wants at rest", minimum=0)
    length_m: float = setting(13.0, "Of the vehicles, which BSMs do not state", minimum=0)
    gain_per_s: float = setting(0.5, "Extra speed for each metre that the gap is too long", above=0)
    catch_up_mps: float = setting(2.0, "It is at most this much faster than the vehicle ahead", minimum=0)
    control_ms: int = setting(100, "Time between commands", minimum=1)

    def start(self, port: Port) -> None:
        self._port, self._heading, self._is_following = port, complex(1), False
        self._steer()

    def _steer(self) -> None:
        obs = self._port.observe()
        if obs.speed_mps:
            self._heading = complex(*obs.velocity_mps) / obs.speed_mps
        if ahead := [each for each in obs.neighbours_within(_LOOK_AHEAD_M) if self._is_ahead(obs, each)]:
            nearest = min(ahead, key=lambda each: each.distance_m)
            spare_m = nearest.distance_m - self.length_m - self.standing_gap_m - self.time_gap_s * obs.speed_mps
            extra_mps = min(self.gain_per_s * spare_m, self.catch_up_mps)
            self._port.vehicle.set_speed(max(math.hypot(nearest.vx_mps, nearest.vy_mps) + extra_mps, 0))
        elif self._is_following:
            self._port.vehicle.set_speed(None)
        self._is_following = bool(ahead)
        self._port.set_timer(self.control_ms, self._steer)

    def _is_ahead(self, obs: Observation, other: Neighbour) -> bool:
        """Points are complex numbers, so dividing by the heading turns that into the x axis."""
        velocity = complex(other.vx_mps, other.vy_mps)
        offset = complex(other.x_m, other.y_m) + velocity * other.age_ms / 1000 - complex(*obs.position_m)
        if abs(offset) > other.distance_m + 1:  # it is the other way round a ring
            offset = -offset.conjugate()
        offset /= self._heading
        return offset.real > 0 and abs(offset.imag) < _HALF_LANE_M and (velocity / self._heading).real >= 0
