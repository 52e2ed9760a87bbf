"""The base of channel models."""

from typing import ClassVar, Literal, Protocol, Self

import attrs

from v2xstack.core.arrays import Array
from v2xstack.core.settings import setting, warn_if_set
from v2xstack.core.specs import Model


class Links(Protocol):
    """Pairs of nodes at one update. Every array has one value per pair and holds for both directions.

    Treat each pair by itself: they come in parts, and some 50 km apart may only keep a place for a node to join.
    """

    @property
    def distance_m(self) -> Array: ...

    @property
    def legs_m(self) -> tuple[Array, Array]:
        """The separation along x and along y, not signed."""

    @property
    def has_streets(self) -> bool:
        """Whether there is a street map, or buildings."""

    @property
    def same_street(self) -> Array:
        """False where buildings stand between the two; all True without `has_streets`."""

    @property
    def streets_cross(self) -> Array:
        """Where the two are on streets of different directions, so that one corner joins them."""

    @property
    def antenna_heights_m(self) -> tuple[Array, Array] | None:
        """Of the two ends. NaN for a node whose mobility gives no heights, and None if none does."""

    @property
    def vehicle_heights_m(self) -> Array:
        """The known heights of all vehicles present, in rising order: the mix to draw a blocker from."""

    def uniform(self, purpose: str, *, redraw: bool = False) -> Array:
        """A draw in (0, 1) that a pair keeps for the whole run, or gets anew at each update."""

    def normal(self, purpose: str, *, redraw: bool = False) -> Array:
        """The same, from the standard normal distribution."""


@attrs.define(kw_only=True, slots=False)
class Channel(Model):
    """Propagation. Implement `path_loss_db`; the framework adds shadowing, fading and antenna gains."""

    kind: ClassVar[str] = "channel"

    shadowing_db: float = setting(3.0, "Standard deviation of the shadowing", minimum=0, maximum=20)
    decorrelation_m: float = setting(25.0, "Movement that cuts the shadowing's correlation to 1/e", above=0)
    decorrelate_by: Literal["separation", "travel"] = setting(
        "separation", "That movement: the change in the pair's distance, or how far both have driven"
    )
    fading: Literal["none", "rayleigh", "nakagami", "lognormal"] = setting("none", "Fast fading, per packet and link")
    nakagami_m: float = setting(3.0, "Shape of the Nakagami fading", minimum=0.5, maximum=100)
    fading_db: float = setting(3.0, "Standard deviation of the lognormal fading", above=0, maximum=20)

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        # Gives the defaults to a plain subclass whose __init__ does not call ours.
        channel = super().__new__(cls, *arguments, **keywords)
        vars(channel).update({field.name: field.default for field in attrs.fields(Channel)})
        return channel

    def __attrs_post_init__(self) -> None:
        if self.fading != "nakagami":
            warn_if_set(self, ["nakagami_m"], "unless channel.fading is nakagami")
        if self.fading != "lognormal":
            warn_if_set(self, ["fading_db"], "unless channel.fading is lognormal")

    def path_loss_db(self, links: Links) -> Array:
        """The loss of each link without shadowing."""
        raise NotImplementedError("a channel must implement path_loss_db(links)")

    def shadowing_sigma_db(self, links: Links) -> Array | float:
        """The standard deviation of each link's shadowing."""
        return self.shadowing_db

    def needs_streets(self) -> bool:
        """Whether to warn when there are neither buildings nor a street map."""
        return False
