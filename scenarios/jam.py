"""A jam forms and clears, which is what an adaptive RRI is for. Draws each policy's RRI and age over time."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from v2xmodels.mobility import Jam
from v2xstack import Scenario

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a short road, closed for 10 s")
length_m, closed_s, opened_s = (600, 10, 20) if parser.parse_args().quick else (3000, 20, 90)
road = Jam(density_per_km=60, length_m=length_m, closed_s=closed_s, opened_s=opened_s)
colours = {
    "fixed:50": "#56B4E9",
    "fixed:100": "#999999",
    "ch-rri": "#009E73",
    "aoi-rri": "#0072B2",
    "fresh-rri": "#D55E00",
}
figure = Figure(figsize=(7.5, 5.5), layout="constrained")
rri_axes, age_axes = figure.subplots(2, sharex=True)

for rri, colour in colours.items():
    result = Scenario({"rri": rri, "mobility": road}).run()
    print(f"{rri:10} AoI {result.aoi_ms:4.0f} ms, PDR {result.pdr:.2f}")
    for axes, metric in ((rri_axes, "mean_rri_ms"), (age_axes, "aoi_ms")):
        every_2_s = np.array([row[metric] for row in result.over_time], float).reshape(-1, 20).mean(axis=1)
        axes.plot(1 + 2 * np.arange(every_2_s.size), every_2_s, color=colour, label=rri)

for axes, label in ((rri_axes, "Mean RRI (ms)"), (age_axes, "Age of information (ms)")):
    axes.axvspan(road.closed_s, road.opened_s, color="black", alpha=0.06, linewidth=0)
    axes.set(ylabel=label, ylim=(0, None))
age_axes.set_xlabel("Time (s); the road is closed where shaded")
figure.legend(*rri_axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/jam.png", dpi=130)
print("Figure: out/jam.png")
