"""Learn an RRI rule in the PettingZoo environment, then try it as an ordinary policy on fresh seeds.

The learner is the cross-entropy method on three numbers that all vehicles share. Needs the extra `rl`.
"""

import argparse

import numpy as np

from v2xstack import Observation, RriPolicy, Scenario, run_sweep
from v2xstack.rl import RriEnv, features

RRIS_MS = range(10, 101)
DENSITIES = (30, 120)


def choose(weights, seen, rng):
    """An index into RRIS_MS: a base, a slope on the neighbours, and a spread."""
    base, slope, spread = weights
    rri_ms = 100 * (base + slope * seen[1]) * (1 + spread * rng.uniform(-1, 1))
    return min(max(round(rri_ms), RRIS_MS[0]), RRIS_MS[-1]) - RRIS_MS[0]


class Learned(RriPolicy):
    def __init__(self, weights: tuple[float, ...]):
        self.weights = weights

    def select(self, obs: Observation) -> int:
        return RRIS_MS[choose(self.weights, features(obs), obs.rng)]


def cost(env, weights, seed):
    """The logarithm of the mean age, so that both densities count alike. The start is left out."""
    (seen, _), rng, rewards = env.reset(seed), np.random.default_rng(seed), []
    while env.agents:
        seen, reward, *_ = env.step({agent: choose(weights, seen[agent], rng) for agent in env.agents})
        rewards.append(np.mean(list(reward.values())))
    return np.log(-np.mean(rewards[2:]))


def train(generations, population):
    road = {"mobility.length_m": 1500, "duration_s": 6}
    envs = [RriEnv(Scenario(road | {"mobility.density_per_km": density}), rris_ms=RRIS_MS) for density in DENSITIES]
    rng, mean, deviation = np.random.default_rng(0), np.array([0.6, 0.0, 0.0]), np.array([0.3, 0.4, 0.2])
    for generation in range(generations):
        tried = rng.normal(mean, deviation, (population, 3))
        costs = [np.mean([cost(env, weights, seed=generation) for env in envs]) for weights in tried]
        best = tried[np.argsort(costs)[: population // 4]]
        mean, deviation = best.mean(axis=0), 0.5 * deviation + 0.5 * best.std(axis=0)
        print(f"generation {generation}: median AoI {100 * np.exp(np.median(costs)):.0f} ms, weights {mean.round(2)}")
    return tuple(mean.round(3).tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two small generations, and two short trials")
    generations, population, trials, duration_s = (2, 4, 2, 8) if parser.parse_args().quick else (10, 16, 5, 25)
    weights = train(generations, population)
    axes = {"rri": ["aoi-rri", "fresh-rri", Learned(weights)], "density_per_km": DENSITIES}
    sweep = run_sweep(Scenario({"seed": 100, "duration_s": duration_s}), axes, trials=trials)
    for point in sorted(sweep.points(), key=lambda point: point["density_per_km"]):
        change = sweep.compare("aoi_ms", point, point | {"rri": "aoi-rri"}).change
        print(
            f"{point['density_per_km']:4} veh/km  {point['rri'].partition(':')[0]:10} "
            f"AoI {sweep.estimate('aoi_ms', point).text():>13} ms, {change.text(scale=100):>12} % against aoi-rri"
        )
    print(f"For the league: v2xstack benchmark '{__file__}:Learned:{list(weights)}' --quick --out league")
