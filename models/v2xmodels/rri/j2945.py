"""The rate control of SAE J2945/1 and J3161/1."""

import attrs

from v2xmodels.rri.rounding import nearest_rri_ms
from v2xstack import Decision, Observation, RriPolicy, setting

_SMOOTHING_STEP_S = 0.1
_SHORTEST_MS, _LONGEST_MS = 100, 600


@attrs.define(kw_only=True)
class J2945(RriPolicy):
    """SAE rate control: 100 ms up to 25 vehicles within 100 m, and then in proportion up to 600 ms."""

    radius_m: float = setting(100.0, "Vehicles closer than this are counted", above=0)
    density_coefficient: float = setting(25.0, "The count up to which the interval stays at 100 ms", above=0)
    weight: float = setting(0.05, "Weight of a new count in each 100 ms", above=0, maximum=1)

    _count: float = attrs.field(init=False, default=0.0)
    _counted_s: float | None = attrs.field(init=False, default=None)

    def select(self, obs: Observation) -> Decision:
        return Decision(nearest_rri_ms(self.interval_ms(obs)), reason="the interval for the number of vehicles nearby")

    def interval_ms(self, obs: Observation) -> float:
        """Before it is rounded to an RRI."""
        count = len(obs.neighbours_within(self.radius_m))
        # The filter's steps since the last decision, all with today's count.
        steps = 1 if self._counted_s is None else (obs.time_s - self._counted_s) / _SMOOTHING_STEP_S
        self._count, self._counted_s = count + (self._count - count) * (1 - self.weight) ** steps, obs.time_s
        interval_ms = min(max(_SHORTEST_MS * self._count / self.density_coefficient, _SHORTEST_MS), _LONGEST_MS)
        obs.log(count=count, smoothed_count=self._count, interval_ms=interval_ms)
        return interval_ms
