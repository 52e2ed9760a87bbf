"""The senders that a vehicle has heard and believes to be in range."""

import collections
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self, overload

from v2xstack.core.arrays import Array, read_only
from v2xstack.core.events import NodeId
from v2xstack.core.tuples import KeywordFields
from v2xstack.medium.receivers.neighbours import NEIGHBOUR_COLUMNS
from v2xstack.phy.context import Context


class _Neighbour(NamedTuple):
    id: NodeId
    age_ms: float
    x_m: float
    y_m: float
    vx_mps: float
    vy_mps: float
    rri_ms: int
    distance_m: float
    weight: float


class Neighbour(KeywordFields, _Neighbour):
    """A sender as its newest BSM describes it. The distance is to that position carried forward.

    `shared` is what that BSM carried, if anything. All its receivers have the same object, so only read it.
    """

    shared: Any = None

    def __new__(
        cls,
        id: NodeId,
        age_ms: float,
        x_m: float,
        y_m: float,
        vx_mps: float,
        vy_mps: float,
        rri_ms: int,
        distance_m: float,
        weight: float,
        *,
        shared: Any = None,
    ) -> Self:
        neighbour = tuple.__new__(cls, (id, age_ms, x_m, y_m, vx_mps, vy_mps, rri_ms, distance_m, weight))
        neighbour._keep(shared=shared)
        return neighbour


_neighbour = functools.partial(tuple.__new__, Neighbour)
_set_fields = vars(KeywordFields)["__dict__"].__set__


class Neighbours(Sequence[Neighbour]):
    """A sequence of `Neighbour`, in no particular order. The properties are faster than a loop."""

    def __init__(
        self,
        table: Array,
        context: Context,
        node_of_ue: dict[int, NodeId],
        shared: tuple[dict[int, Any], dict[int, Any]],
    ) -> None:
        """`shared` has the values by key, bare and as fields."""
        self._table, self._context, self._node_of_ue, self._shared = read_only(table), context, node_of_ue, shared

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, index: int) -> Neighbour: ...

    @overload
    def __getitem__(self, index: slice) -> "Neighbours": ...

    def __getitem__(self, index: int | slice) -> "Neighbour | Neighbours":
        if isinstance(index, slice):
            return Neighbours(self._table[index], self._context, self._node_of_ue, self._shared)
        return self._listed[index]

    def __iter__(self) -> Iterator[Neighbour]:
        return iter(self._listed)

    @functools.cached_property
    def _listed(self) -> list[Neighbour]:
        """Column by column, so that no Python loop runs over the neighbours."""
        ues, _, x_m, y_m, *_ = columns = self._table.T
        (x_origin_m, y_origin_m), ids = (
            self._context.origin_m,
            map(self._node_of_ue.__getitem__, ues.astype(int).tolist()),
        )
        motion = (x_m + x_origin_m).tolist(), (y_m + y_origin_m).tolist(), *columns[4:6].tolist()
        rows = zip(ids, self.age_ms.tolist(), *motion, self.rri_ms.tolist(), *columns[7:9].tolist(), strict=True)
        listed: list[Neighbour] = list(map(_neighbour, rows))
        if self._shared[1]:
            # All who heard one value get the same dict of fields, so that it is made only once.
            fields = map(self._shared[1].get, self._shared_keys(), itertools.repeat({}))
            collections.deque(map(_set_fields, listed, fields), maxlen=0)
        return listed

    @property
    def shared(self) -> list[Any]:
        return list(map(self._shared[0].get, self._shared_keys()))

    def _shared_keys(self) -> list[int]:
        keys: list[int] = self._column("shared").astype(int).tolist()
        return keys

    @property
    def age_ms(self) -> Array:
        return self._column("age_slots") / self._context.medium.phy.slots_per_ms

    @property
    def since_reception_ms(self) -> Array:
        """From the end of the slot in which each one's newest BSM was decoded."""
        return self._column("quiet_slots") / self._context.medium.phy.slots_per_ms

    @property
    def rri_ms(self) -> Array:
        return self._column("rri_ms").astype(int)

    @property
    def distance_m(self) -> Array:
        return self._column("distance_m")

    @property
    def weight(self) -> Array:
        return self._column("weight")

    def _column(self, name: str) -> Array:
        return self._table[:, NEIGHBOUR_COLUMNS.index(name)]
