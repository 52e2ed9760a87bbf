"""The base of mobility models."""

import inspect
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError
from v2xstack.core.events import NodeId
from v2xstack.core.specs import Model, overrides, title_of


class Positions(NamedTuple):
    """Where the vehicles are at one time. Each field has a value per vehicle present, or one for all.

    `present` holds indices into what `place` returned; None means every vehicle, in order.
    """

    x_m: ArrayLike
    y_m: ArrayLike = 0.0
    vx_mps: ArrayLike = 0.0
    vy_mps: ArrayLike = 0.0
    present: ArrayLike | None = None


class Shape(NamedTuple):
    """Something to draw on the map of a trace: a road by its centre line, or a building by its corners."""

    kind: Literal["road", "building"]
    points_m: ArrayLike  # (point, x and y)
    width_m: float = 0.0


class Heights(NamedTuple):
    """Above the road. Each field has a value for every vehicle that was placed or has come since, or one for all."""

    antenna_m: ArrayLike
    body_m: ArrayLike


class Mobility(Model):
    """Where vehicles are. Implement `place` and `move`.

    A simulation works on a shallow copy, so `place` can keep what it draws on `self`.
    """

    kind: ClassVar[str] = "mobility"

    def place(self, rng: np.random.Generator) -> int | Sequence[NodeId]:
        """Called once. Return how many vehicles ever appear, or their ids."""
        raise NotImplementedError("a mobility model must implement place(rng)")

    def move(self, time_s: float) -> Positions:
        """Called at each update, with rising times. A vehicle joins and leaves by `Positions.present`."""
        raise NotImplementedError("a mobility model must implement move(time_s)")

    def newcomers(self) -> Sequence[NodeId]:
        """For vehicles that `place` cannot know. After each `move`: the new ids, which take the next indices."""
        return ()

    def use_seed(self, seed: int) -> None:
        """Called before `place` with the seed of the run, for a model that hands it to another program."""

    def close(self) -> None:
        """Release what `place` took. Called once the simulation is closed, or an error has stopped it."""

    def set_speed(self, vehicle: int, speed_mps: float | None) -> None:
        """Override these three if apps may drive. See `Vehicle`."""
        raise _cannot(self, "speed")

    def set_lane(self, vehicle: int, lane: int, duration_s: float | None) -> None:
        raise _cannot(self, "lane")

    def set_route(self, vehicle: int, edges: Sequence[str]) -> None:
        raise _cannot(self, "route")

    def heights(self) -> Heights | None:
        """For channels that tell cars from trucks."""
        return None

    def outlines_m(self) -> Sequence[ArrayLike]:
        """The buildings that block links, each as (corner, x and y). Called once, after `place`."""
        return ()

    def input_files(self) -> Sequence[str]:
        """The files that it reads besides those that its settings name, so that a sweep notices an edit."""
        return ()

    def ring_m(self) -> float | None:
        """The length at which x wraps to 0, if it does."""
        return None

    def distances_wrap(self) -> bool:
        """Whether radio distances are measured round the ring too."""
        return True

    def streets(self, x_m: Array, y_m: Array) -> Array | None:
        """The street that each point lies on in each of two directions, or -1: (points, 2). None without a map."""
        return None

    def map_shapes(self) -> list[Shape]:
        """The roads and buildings for the map of a trace. They change no result."""
        return []

    def span_s(self) -> float | None:
        """How long the movement lasts, if it ends: the default duration of a run."""
        return None

    def suggested_warmup_s(self, duration_s: float) -> float | None:
        """The default warm-up of a run; None leaves it at four fifths."""
        return None

    def last_seen_s(self, vehicle: int) -> float:
        """The time after which a vehicle never returns, so that its stack can be freed."""
        return float("inf")

    def notes(self) -> list[str]:
        """What was assumed or left out in reading its input. Runs print these, and results keep them."""
        return []


def offers(mobility: Mobility, method: str) -> bool:
    """Whether it overrides an optional method. A model may have a parameter of that name instead."""
    return inspect.ismethod(getattr(mobility, method)) and overrides(mobility, Mobility, method)


def _cannot(mobility: Mobility, what: str) -> SettingError:
    return SettingError(f"{title_of(mobility)} lets nobody set a vehicle's {what}; a live SUMO does")
