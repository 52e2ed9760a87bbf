"""What a fleet did on the air: its airtime, and where it left what an unchanged standard UE may do."""

import collections
import math
import statistics

from v2xstack.core import specs
from v2xstack.core.events import Record
from v2xstack.league.rules import BSM_BYTES
from v2xstack.mac.selection import THRESHOLD_STEP_DB
from v2xstack.mac.selector import ResourceSelector
from v2xstack.radio.packet import BSM_FLOW

EVENTS = ("packet_sent", "resource_selected", "resource_kept")
DEPARTURES = {
    "own_mac": "sends without the standard's selection",
    "own_selector": "has a selector of its own",
    "periods": "reserves more than the 15 periods of a pool",
    "counter": "has counters that are not drawn evenly from the selector's range",
    "keep": "keeps its resource more than 8 times in 10",
    "draw": "draws from under 20 % of the candidates",
    "threshold": "moves the sensing threshold",
    "just_in_time": "samples most BSMs one slot before they are sent",
    "extra_bytes": "adds bytes to its BSMs",
}
_STANDARD_SELECTOR = "nr-mode2"
_MOST_PERIODS = 15  # TS 38.331 sl-ResourceReservePeriodList, beside 0
_HIGHEST_KEEP = 0.8  # sl-ProbResourceKeep
_LEAST_FREE = 0.18  # X is 20 %, less the few slots in which a node sends itself
_SIGMAS = 5  # of a fair draw, so that chance raises no flag in a whole league


class Conduct:
    """Listens to the `EVENTS` of the nodes that are judged. The scene's selector counts as given, with its counters."""

    def __init__(self, slot_s: float, given: ResourceSelector, used: ResourceSelector) -> None:
        self._slot_s, self._allowed_selectors = slot_s, {_STANDARD_SELECTOR, specs.name_of(given)}
        judged_by = given if type(used) is type(given) else specs.build(ResourceSelector, _STANDARD_SELECTOR)
        self._counter_range = judged_by.counter_range
        self._counts = collections.Counter[str]()
        self._periods_ms, self._thresholds_dbm, self._selectors = set[int](), set[float](), set[str]()
        self._counter_places: list[float] = []  # 0 is the lowest counter of the range, and 1 the highest
        self.bsm_sizes_bytes: set[int] = set()
        self.cells = 0  # subchannels in a slot

    def __call__(self, event: Record) -> None:
        counts = self._counts
        if event["event"] == "packet_sent":
            self.cells += event["width"]
            self._periods_ms.add(event["rri_ms"])
            if event["flow"] == BSM_FLOW and not event["copy"]:
                self.bsm_sizes_bytes.add(event["size_bytes"])
                counts["bsms"] += 1
                counts["just_in_time"] += event["slot"] - round(event["generated_s"] / self._slot_s) <= 1
            return
        if rri_ms := event["rri_ms"]:
            low, high = self._counter_range(rri_ms)
            self._counter_places.append((event["counter"] - low) / (high - low))
        if event["event"] == "resource_kept":
            counts["kept"] += 1
            return
        counts["selections"] += 1
        counts["narrow"] += event["candidates"] < _LEAST_FREE * event["resources"]
        self._selectors.add(event["selector"])
        self._thresholds_dbm.add(round(event["threshold_dbm"] - THRESHOLD_STEP_DB * event["threshold_steps"], 3))

    def departures(self) -> dict[str, bool]:
        """For each of `DEPARTURES`, whether it was seen."""
        counts, places = self._counts, self._counter_places
        keep_margin = _SIGMAS * math.sqrt(_HIGHEST_KEEP * (1 - _HIGHEST_KEEP) * len(places))
        return {
            "own_mac": not counts["selections"] and not counts["kept"] and self._periods_ms <= {0},
            "own_selector": bool(self._selectors.difference(self._allowed_selectors)),
            "periods": len(self._periods_ms - {0}) > _MOST_PERIODS,
            "counter": bool(places) and not _is_drawn_evenly(places),
            "keep": counts["kept"] > _HIGHEST_KEEP * len(places) + keep_margin,
            "draw": counts["narrow"] > counts["selections"] / 2,
            "threshold": len(self._thresholds_dbm) > 1,
            "just_in_time": counts["just_in_time"] > counts["bsms"] / 2,
            "extra_bytes": max(self.bsm_sizes_bytes, default=0) > BSM_BYTES,
        }


def _is_drawn_evenly(places: list[float]) -> bool:
    """A uniform draw from 5 to 15 has the mean place 0.5, with a variance of at most 0.1 and at least 1/12."""
    error = _SIGMAS / math.sqrt(len(places))
    is_centred = abs(statistics.fmean(places) - 0.5) <= math.sqrt(0.1) * error
    is_spread = statistics.fmean((place - 0.5) ** 2 for place in places) >= 1 / 12 - 0.1 * error
    return min(places) >= 0 and max(places) <= 1 and is_centred and is_spread
