"""The PettingZoo environment."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError, V2xError, unknown_name
from v2xstack.core.settings import convert
from v2xstack.metrics.result import Metrics
from v2xstack.rl.features import FEATURES, MAX_FEATURE, features
from v2xstack.simulation.scenario import Scenario
from v2xstack.stack.observation import Observation
from v2xstack.stack.policy import RriPolicy, check_rri

try:
    from gymnasium import spaces
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError('v2xstack.rl needs PettingZoo: pip install ".[rl]" in the checkout') from error


class Feedback(NamedTuple):
    """What a reward may depend on. The metrics are of the last step, and are ground truth."""

    own: Metrics  # of this vehicle's packets: how fresh the others' view of it was
    fleet: Metrics
    obs: Observation


_REWARDS: dict[str, Callable[[Feedback], float]] = {
    "fleet": lambda feedback: -(feedback.fleet.aoi_ms or 0) / 100,
    "own": lambda feedback: -(feedback.own.aoi_ms or 0) / 100,
    "local": lambda feedback: -(feedback.obs.local_aoi_ms or 0) / 100,
}


class Agent(RriPolicy):
    """Answers with the newest action."""

    rri_ms = 100

    def select(self, obs: Observation) -> int:
        return self.rri_ms


class RriEnv(ParallelEnv):  # type: ignore[misc]
    """Every vehicle is an agent, and an action is an index into `rris_ms`.

    An action takes effect at the vehicle's next reselection. A step lasts `step_s`, and an episode is
    truncated at the scenario's end. `reward` is "fleet", "own", "local" (each -AoI / 100 ms) or a function
    of a `Feedback`. A vehicle that is not on the road sees zeros and earns 0.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "v2xstack_rri_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: Scenario | None = None,
        *,
        rris_ms: Sequence[int] = tuple(range(20, 101, 10)),
        step_s: float = 1.0,
        reward: str | Callable[[Feedback], float] = "fleet",
    ) -> None:
        self._scenario = (scenario or Scenario()).with_settings({"rri": Agent})
        self.rris_ms: tuple[int, ...] = convert("rris_ms", rris_ms, tuple[int, ...])
        self._step_s: float = convert("step_s", step_s, float)
        if not self.rris_ms or self._step_s < 0.001:
            raise SettingError("an environment needs at least one RRI, and a step_s of at least 0.001")
        for rri_ms in self.rris_ms:
            check_rri("rris_ms", rri_ms)
        if isinstance(reward, str) and reward not in _REWARDS:
            raise unknown_name("reward", reward, _REWARDS)
        self._reward = _REWARDS[reward] if isinstance(reward, str) else reward
        self._next_seed: int = self._scenario.to_dict()["seed"]
        self.possible_agents = [f"vehicle_{node.id}" for node in self._scenario.build().nodes]
        self.agents: list[str] = []
        self.action_spaces = {agent: spaces.Discrete(len(self.rris_ms)) for agent in self.possible_agents}
        box = spaces.Box(0, MAX_FEATURE, (len(FEATURES),), np.float32)
        self.observation_spaces = dict.fromkeys(self.possible_agents, box)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], dict[str, Any]]:
        """Start an episode at t = 0. Without a seed, it is the one after the last."""
        seed = self._next_seed if seed is None else int(seed)
        self._next_seed, self._steps = seed + 1, 0
        self.simulation = self._scenario.with_seed(seed).build()
        self._nodes = dict(zip(self.possible_agents, self.simulation.nodes, strict=True))
        self._read_metrics = self.simulation.meter()
        self.agents = list(self.possible_agents)
        self.simulation.advance(0.001)  # which puts the first vehicles on the road
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """An agent without an action keeps its RRI."""
        if not self.agents:
            raise V2xError("the episode has ended or not begun; call reset()")
        for agent, action in actions.items():
            if agent not in self._nodes or not self.action_spaces[agent].contains(action):
                raise SettingError(f"{agent!r}: {action!r} is no action; give 0 to {len(self.rris_ms) - 1} to an agent")
        for agent, action in actions.items():
            policy: Any = self._nodes[agent].mac.rri_policy
            policy.rri_ms = self.rris_ms[int(action)]
        self._steps += 1
        until_s = min(self._steps * self._step_s, self._scenario.duration_s)
        self.simulation.advance(until_s)
        fleet, each = self._read_metrics()
        rewards = {
            agent: float(self._reward(Feedback(own, fleet, node.observe()))) if node.is_present else 0.0
            for (agent, node), own in zip(self._nodes.items(), each, strict=True)
        }
        agents, is_over = self.agents, until_s > self._scenario.duration_s - 1e-9
        self.agents = [] if is_over else agents
        infos = {agent: {"aoi_ms": own.aoi_ms, "pdr": own.pdr} for agent, own in zip(agents, each, strict=True)}
        return self._observations(), rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, is_over), infos

    def _observations(self) -> dict[str, Array]:
        return {
            agent: features(node.observe()) if node.is_present else np.zeros(len(FEATURES), np.float32)
            for agent, node in self._nodes.items()
        }
