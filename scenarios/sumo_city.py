"""Traffic from real SUMO on a generated street network. Needs `pip install eclipse-sumo`."""

import subprocess
import sys
from pathlib import Path

import sumo

from v2xmodels.mobility import MobilityFile
from v2xstack import Scenario

home, folder = Path(sumo.SUMO_HOME), Path("out/sumo_city")
folder.mkdir(parents=True, exist_ok=True)
for program, options in (
    ([home / "bin/netgenerate"], "--grid --grid.number 5 --grid.length 200 --default.lanenumber 2 -o city.net.xml"),
    ([sys.executable, home / "tools/randomTrips.py"], "-n city.net.xml -e 120 -p 0.6 --seed 1 -o trips.xml"),
    ([home / "bin/sumo"], "-n city.net.xml -r trips.xml --end 120 --step-length 0.1 --seed 1 --fcd-output fcd.xml.gz"),
):
    subprocess.run([*program, *options.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)

# The first minute only fills the streets. A trace has no buildings, so every link is in line of sight.
city = MobilityFile(folder / "fcd.xml.gz", start_s=60)
print(f"{city.info()['vehicles']} vehicles in {city.path}")
for rri in ("fixed:100", "aoi-rri", "fresh-rri"):
    result = Scenario({"rri": rri, "mobility": city}).run()
    print(f"{rri:10} AoI {result.aoi_ms:4.0f} ms, PDR {result.pdr:.2f}, mean RRI {result.mean_rri_ms:3.0f} ms")
