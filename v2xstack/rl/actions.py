"""From an agent's action to a `Decision`."""

import operator
from collections.abc import Sequence
from typing import Any

from v2xstack.core.errors import SettingError
from v2xstack.core.settings import convert
from v2xstack.mac.policy import Decision
from v2xstack.mac.settings import MAX_COUNTER
from v2xstack.radio.rri import check_rri

DEFAULT_RRIS_MS = tuple(range(20, 101, 10))


class Actions:
    """What an agent may choose. A trained policy makes the same, so that its actions mean the same.

    With RRIs alone an action is an index. With more, it has an index for each list that is given, in this order.
    """

    def __init__(
        self,
        rris_ms: Sequence[int] = DEFAULT_RRIS_MS,
        *,
        powers_dbm: Sequence[float] | None = None,
        mcs_indices: Sequence[int] | None = None,
        counters: Sequence[int] | None = None,
        keep_probabilities: Sequence[float] | None = None,
    ) -> None:
        given = {
            "rri_ms": ("rris_ms", rris_ms, tuple[int, ...], 1, 1000),
            "power_dbm": ("powers_dbm", powers_dbm, tuple[float, ...], -40, 50),
            "mcs": ("mcs_indices", mcs_indices, tuple[int, ...], 0, 28),
            "counter": ("counters", counters, tuple[int, ...], 1, MAX_COUNTER),
            "keep_probability": ("keep_probabilities", keep_probabilities, tuple[float, ...], 0, 1),
        }
        self.choices: dict[str, tuple[Any, ...]] = {}  # by the field of a `Decision`
        for field, (name, listed, kind, low, high) in given.items():
            if listed is not None or field == "rri_ms":
                self.choices[field] = values = convert(name, listed, kind)
                if not (values and all(low <= value <= high for value in values)):
                    raise SettingError(f"{name} = {list(values)}: needs at least one value, each from {low} to {high}")
        for rri_ms in self.choices["rri_ms"]:
            check_rri("rris_ms", rri_ms)

    @property
    def sizes(self) -> list[int]:
        """How many values each index of an action has."""
        return [len(values) for values in self.choices.values()]

    def decision(self, action: Any) -> Decision:
        try:
            indices = [operator.index(index) for index in (action if len(self.choices) > 1 else [action])]
        except TypeError:
            indices = []
        if len(indices) != len(self.choices) or not all(0 <= i < n for i, n in zip(indices, self.sizes, strict=True)):
            ranges = ", ".join(
                f"0 to {size - 1} for {name}" for name, size in zip(self.choices, self.sizes, strict=True)
            )
            raise SettingError(f"{action!r} is no action; give {ranges}")
        return Decision(**{name: values[i] for (name, values), i in zip(self.choices.items(), indices, strict=True)})
