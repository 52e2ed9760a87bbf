"""The controls of one vehicle."""

import math
from collections.abc import Iterable

from v2xstack.core.blame import Blame
from v2xstack.core.errors import SettingError
from v2xstack.core.settings import convert
from v2xstack.radio.mobility import Mobility


class Vehicle:
    """How an app or a script drives. A command acts from the mobility's next step on, and never on the past."""

    __slots__ = ("_index", "_mobility")

    def __init__(self, mobility: Mobility, index: int) -> None:
        self._mobility, self._index = mobility, index

    def set_speed(self, speed_mps: float | None) -> None:
        """Reach this speed as fast as the vehicle can, and keep it. None hands the speed back to the mobility."""
        speed_mps = None if speed_mps is None else _from_zero("speed_mps", speed_mps)
        with Blame(self._mobility):
            self._mobility.set_speed(self._index, speed_mps)

    def set_lane(self, lane: int, duration_s: float | None = None) -> None:
        """Change to this lane, counted from 0 at the kerb, and keep to it for a while or for good."""
        _from_zero("lane", lane := convert("lane", lane, int))
        duration_s = None if duration_s is None else _from_zero("duration_s", duration_s)
        with Blame(self._mobility):
            self._mobility.set_lane(self._index, lane, duration_s)

    def set_route(self, edges: str | Iterable[str]) -> None:
        """Drive along these edges of the network, from the present one on. One edge is a destination."""
        route = list(edges) if isinstance(edges, Iterable) and not isinstance(edges, str) else [edges]
        if not route or not all(isinstance(edge, str) for edge in route):
            raise SettingError(f"edges = {edges!r}: must be the name of an edge, or a list of them")
        with Blame(self._mobility):
            self._mobility.set_route(self._index, route)


def _from_zero(name: str, value: float) -> float:
    if not 0 <= (number := float(convert(name, value, float))) < math.inf:
        raise SettingError(f"{name} = {value!r}: must be at least 0")
    return number
