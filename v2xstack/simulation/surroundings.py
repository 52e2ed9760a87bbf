"""What the channel knows of the world besides distances: buildings, streets and heights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError, warn
from v2xstack.phy.context import Context
from v2xstack.radio.channel import Channel
from v2xstack.simulation.fleet import Fleet


class Surroundings:
    def __init__(self, context: Context, channel: Channel, fleets: Sequence[Fleet]) -> None:
        self._context, self._channel, self._fleets = context, channel, fleets
        self._outlines_m: list[Array] = []
        self._told = 0  # how many of them the medium has

    def add_buildings(self, outlines_m: list[Array]) -> None:
        self._outlines_m += outlines_m

    def shapes(self) -> list[dict[str, Any]]:
        """The roads and buildings, as plain data."""
        buildings = [
            {"kind": "building", "points_m": each.round(2).tolist(), "width_m": 0.0} for each in self._outlines_m
        ]
        return [shape for fleet in self._fleets for shape in fleet.shapes()] + buildings

    def tell_medium(self, present: Array, ues: Array, motion: Array) -> None:
        """At the start of an update, in which these nodes are these UEs."""
        if self._told < len(self._outlines_m) and present.size:
            self._tell_buildings()
        if any(fleet.has_heights for fleet in self._fleets):
            self._tell_heights(present, ues)
        for fleet in self._fleets:
            if (streets := fleet.streets(motion[0], motion[1])) is not None:
                self._context.medium.set_streets(ues, streets)
                return
        if self._context.medium.slot == 0 and not self._outlines_m and self._channel.needs_streets():
            warn(
                f"{specs.title_of(self._channel)} has no street map here, so no link is blocked by buildings; "
                "give mobility.buildings, or use a mobility such as urban-grid"
            )

    def _tell_buildings(self) -> None:
        if any(fleet.ring for fleet in self._fleets):
            raise SettingError("buildings cannot stand beside a road that wraps round; use one with ends")
        self._context.medium.set_buildings([each - self._context.origin_m for each in self._outlines_m])
        self._told = len(self._outlines_m)

    def _tell_heights(self, present: Array, ues: Array) -> None:
        known = [(fleet, own_m) for fleet in self._fleets if (own_m := fleet.heights_m()) is not None]
        heights_m = np.full((2, self._context.node_count), np.nan)
        for fleet, own_m in known:
            heights_m[:, fleet.serials] = own_m
            heights_m[1, fleet.serials[: 0 if fleet.are_vehicles else None]] = np.nan  # a mast blocks nothing
        if known:
            self._context.medium.set_heights(ues, heights_m[:, present])
