"""A small sweep from Python: is AoI-RRI fresher than a fixed 100 ms, and how sure is that?"""

from v2xstack import Scenario, run_sweep

sweep = run_sweep(Scenario({"duration_s": 15}), {"rri": ["fixed:100", "aoi-rri"], "density_per_km": [20, 60]}, trials=4)

for density in (20, 60):
    adaptive, fixed = ({"rri": rri, "density_per_km": density} for rri in ("aoi-rri", "fixed:100"))
    age_ms, change = sweep.estimate("aoi_ms", adaptive), sweep.compare("aoi_ms", adaptive, fixed).change
    print(f"{density} veh/km: AoI {age_ms.text()} ms, {change.text(scale=100)} % against fixed:100")
sweep.plot("aoi_ms", "out/compare_schemes.png")
