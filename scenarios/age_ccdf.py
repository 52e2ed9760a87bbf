"""The tail of the age for three schemes: for what share of the time is a neighbour's last BSM older than x?"""

from v2xstack import Scenario, run_sweep

scenario = Scenario({"mobility.density_per_km": 60, "mobility.length_m": 1000, "duration_s": 20, "warmup_s": 8})
sweep = run_sweep(scenario, {"rri": ["fixed:100", "aoi-rri", "fresh-rri"]}, trials=6)

for point in sweep.points():
    age = sweep.distribution("aoi_ms", point)
    print(
        f"{point['rri']:10} AoI {age.mean.text(0)} ms, 99th percentile {age.quantile(0.99).text(0)} ms, "
        f"over 500 ms for {age.ccdf(500).text(scale=100)} % of the time"
    )
sweep.plot_distribution("aoi_ms", "out/age_ccdf.pdf")
