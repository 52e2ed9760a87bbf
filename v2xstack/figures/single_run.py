"""The figure of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2xstack.figures.charts import LABELS, Style, grid_of

Rows = Sequence[Mapping[str, Any]]


def overview(over_time: Rows, by_distance: Rows, rri_shares: Rows, warmup_s: float) -> Figure:
    figure, (age, rri, delivery, spread) = grid_of(4, share_y=False)
    colour = Style().colour
    for axes, name in ((age, "aoi_ms"), (rri, "mean_rri_ms")):
        axes.plot([row["to_s"] for row in over_time], np.array([row[name] for row in over_time], float), color=colour)
        axes.axvspan(0, warmup_s, color="#000000", alpha=0.06, linewidth=0)
        axes.set(xlabel=f"{LABELS['time_s']}; the warm-up is shaded", ylabel=LABELS[name], ylim=(0, None))
    middles_m = [(row["from_m"] + row["to_m"]) / 2 for row in by_distance]
    delivery.plot(middles_m, np.array([row["pdr"] for row in by_distance], float), "o-", color=colour, markersize=4)
    delivery.set(xlabel=LABELS["distance_m"], ylabel=LABELS["pdr"], ylim=(0, 1.02))
    rris_ms = [row["rri_ms"] for row in rri_shares]
    spread.vlines(rris_ms, 0, [row["share"] for row in rri_shares], color=colour, linewidth=2.5)
    spread.set(xlabel=LABELS["rri_ms"], ylabel=LABELS["share"], ylim=(0, None), xlim=(0, 1.05 * max([100, *rris_ms])))
    return figure
