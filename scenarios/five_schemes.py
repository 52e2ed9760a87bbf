"""The paper's five schemes at 120 veh/km, on the same vehicles."""

from v2xstack import Scenario

print(f"{'Scheme':10} {'AoI ms':>8} {'Peak ms':>8} {'Error m':>8} {'PDR':>6} {'RRI ms':>7}")
for rri in ("fixed:20", "fixed:50", "fixed:100", "ch-rri", "aoi-rri"):
    result = Scenario({"rri": rri, "mobility.density_per_km": 120}).run()
    print(
        f"{rri:10} {result.aoi_ms:8.0f} {result.peak_aoi_ms:8.0f} {result.tracking_error_m:8.1f} "
        f"{result.pdr:6.2f} {result.mean_rri_ms:7.0f}"
    )
