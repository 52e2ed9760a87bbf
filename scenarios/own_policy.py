"""An RRI policy of your own. It also runs as `v2xstack run --rri scenarios/own_policy.py:Crowd`."""

from v2xstack import Observation, RriPolicy, Scenario


class Crowd(RriPolicy):
    """Send less often the more neighbours there are."""

    def select(self, obs: Observation) -> int:
        return min(100, 20 + len(obs.neighbours))


if __name__ == "__main__":
    result = Scenario({"rri": Crowd(), "mobility.density_per_km": 60}).run()
    print(f"AoI {result.aoi_ms:.0f} ms at a mean RRI of {result.mean_rri_ms:.0f} ms")
