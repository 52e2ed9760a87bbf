"""A live SUMO in a made-up city, with and without its buildings. Needs the extra `sumo`."""

import sys
import warnings

import matplotlib.pyplot as plt

from v2xmodels.mobility import Sumo
from v2xstack import Scenario

vehicles, duration_s = (30, 4) if "--quick" in sys.argv else (150, 40)
config = Sumo.make_city(f"out/city_of_{vehicles}", vehicles=vehicles, duration_s=duration_s)
warnings.filterwarnings("ignore", ".* has no street map")  # the open ground is meant
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
for name, city in {"buildings": Sumo(config), "open ground": Sumo(config, building_types=None)}.items():
    result = Scenario({"mobility": city, "channel": "tr37885-urban"}).run()
    print(f"{name:12} AoI {result.aoi_ms:4.0f} ms, PDR {result.pdr:.2f}, {result.vehicles} vehicles")
    result.plot(ax=ax, label=name)
figure.savefig("out/sumo_city.png", dpi=130)
