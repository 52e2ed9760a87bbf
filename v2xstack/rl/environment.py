"""The PettingZoo environment."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError, V2xError, unknown_name
from v2xstack.core.settings import convert
from v2xstack.mac.observation import Observation
from v2xstack.mac.policy import Decision, RriPolicy
from v2xstack.metrics.result import Metrics
from v2xstack.node.node import Node
from v2xstack.radio.mobility import offers
from v2xstack.radio.packet import check_power
from v2xstack.rl.actions import DEFAULT_RRIS_MS, Actions
from v2xstack.rl.features import FEATURES, MAX_FEATURE, features
from v2xstack.simulation.scenario import Scenario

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

    decision = Decision(100)

    def select(self, obs: Observation) -> Decision:
        return self.decision


class RriEnv(ParallelEnv):  # type: ignore[misc]
    """Every vehicle is an agent, and an action is an index into `rris_ms`.

    With powers, MCSs, counters or keep probabilities to choose from too, it has an index for each; see `Actions`.

    An action takes effect at the vehicle's next reselection. A step lasts `step_s`, and an episode is
    truncated at the scenario's end. `reward` is "fleet", "own", "local" (each -AoI / 100 ms) or a function
    of a `Feedback`. A vehicle that is not on the road sees zeros and earns 0.

    Where the fleet depends on the seed, each `reset` names the agents anew. With `max_vehicles` they never
    change: `vehicle_0` is the first of any fleet, and agents beyond its size stay off the road.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "v2xstack_rri_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: Scenario | None = None,
        *,
        rris_ms: Sequence[int] = DEFAULT_RRIS_MS,
        step_s: float = 1.0,
        reward: str | Callable[[Feedback], float] = "fleet",
        max_vehicles: int | None = None,
        powers_dbm: Sequence[float] | None = None,
        mcs_indices: Sequence[int] | None = None,
        counters: Sequence[int] | None = None,
        keep_probabilities: Sequence[float] | None = None,
    ) -> None:
        self._scenario = (scenario or Scenario()).with_settings({"rri": Agent})
        for name in self._scenario.to_dict().get("groups", ()):
            if not isinstance(self._scenario.model(f"groups.{name}.rri"), Agent):
                raise SettingError(
                    f"groups.{name}.rri: every node is an agent, whose actions choose its RRI; remove it"
                )
        self.actions = Actions(
            rris_ms,
            powers_dbm=powers_dbm,
            mcs_indices=mcs_indices,
            counters=counters,
            keep_probabilities=keep_probabilities,
        )
        self.rris_ms: tuple[int, ...] = self.actions.choices["rri_ms"]
        self._step_s: float = convert("step_s", step_s, float)
        if self._step_s < 0.001:
            raise SettingError(f"step_s = {step_s}: must be at least 0.001")
        if isinstance(reward, str) and reward not in _REWARDS:
            raise unknown_name("reward", reward, _REWARDS)
        self._reward = _REWARDS[reward] if isinstance(reward, str) else reward
        self._next_seed: int = self._scenario.to_dict()["seed"]
        self._max_vehicles: int | None = convert("max_vehicles", max_vehicles, int | None)
        self.agents: list[str] = []
        self._box = spaces.Box(0, MAX_FEATURE, (len(FEATURES),), np.float32)
        # An agent keeps its space, and so the seed of its samples, through episodes that it is not in.
        self._known_action_spaces: dict[str, Any] = {}
        if offers(mobility := self._scenario.model("mobility"), "newcomers"):
            raise SettingError(
                f"{specs.title_of(mobility)} does not know its vehicles beforehand, as agents need; use a file"
            )
        self._name_agents(nodes := self._scenario.build().nodes, self._next_seed)
        for node in nodes:
            _check_radio(self.actions, node)

    def observation_space(self, agent: str) -> Any:
        self.action_space(agent)  # an unknown agent is a KeyError
        return self._box

    def action_space(self, agent: str) -> Any:
        return self._known_action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], dict[str, Any]]:
        """Start an episode at t = 0. Without a seed, it is the one after the last."""
        seed = self._next_seed if seed is None else int(seed)
        self._next_seed, self._steps = seed + 1, 0
        self.agents = []
        self.simulation = self._scenario.with_seed(seed).build()
        self._nodes = self._name_agents(self.simulation.nodes, seed)
        self._read_metrics = self.simulation.meter()
        self.agents = list(self.possible_agents)
        self.simulation.advance(0.001)  # which puts the first vehicles on the road
        return self._observations(), {agent: {} for agent in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """An agent without an action keeps its last."""
        if not self.agents:
            raise V2xError("the episode has ended or not begun; call reset()")
        decisions = {}
        for agent, action in actions.items():
            if agent not in self.action_spaces:
                raise SettingError(f"{agent!r} is no agent, so it has no action")
            try:
                decisions[agent] = self.actions.decision(action)
            except SettingError as error:
                raise SettingError(f"{agent!r}: {error}") from None
        for agent in decisions.keys() & self._nodes.keys():
            policy: Any = self._nodes[agent].mac.rri_policy
            policy.decision = decisions[agent]
        self._steps += 1
        until_s = min(self._steps * self._step_s, self._scenario.duration_s)
        self.simulation.advance(until_s)
        fleet, each = self._read_metrics()
        agents, is_over = self.agents, until_s > self._scenario.duration_s - 1e-9
        rewards = dict.fromkeys(agents, 0.0)
        infos: dict[str, Any] = {agent: {"aoi_ms": None, "pdr": None} for agent in agents}
        for (agent, node), own in zip(self._nodes.items(), each, strict=True):
            infos[agent] = {"aoi_ms": own.aoi_ms, "pdr": own.pdr}
            if node.is_present:
                rewards[agent] = float(self._reward(Feedback(own, fleet, node.observe())))
        self.agents = [] if is_over else agents
        return self._observations(), rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, is_over), infos

    def _name_agents(self, nodes: list[Node], seed: int) -> dict[str, Node]:
        """Set the possible agents and their spaces for a fleet. Returns the agents that have a vehicle."""
        if self._max_vehicles is not None and len(nodes) > self._max_vehicles:
            raise SettingError(f"max_vehicles = {self._max_vehicles}, but seed {seed} places {len(nodes)} vehicles")
        names = [node.id for node in nodes] if self._max_vehicles is None else range(self._max_vehicles)
        self.possible_agents = agents = [f"vehicle_{name}" for name in names]
        for agent in set(agents) - self._known_action_spaces.keys():
            sizes = self.actions.sizes
            self._known_action_spaces[agent] = spaces.MultiDiscrete(sizes) if sizes[1:] else spaces.Discrete(sizes[0])
        self.action_spaces = {agent: self._known_action_spaces[agent] for agent in agents}
        self.observation_spaces = dict.fromkeys(agents, self._box)
        return dict(zip(agents, nodes, strict=False))

    def _observations(self) -> dict[str, Array]:
        seen = {agent: features(node.observe()) for agent, node in self._nodes.items() if node.is_present}
        return {agent: seen.get(agent, np.zeros(len(FEATURES), np.float32)) for agent in self.possible_agents}


def _check_radio(actions: Actions, node: Node) -> None:
    """Now, and not in the middle of training."""
    for power_dbm in actions.choices.get("power_dbm", ()):
        check_power(power_dbm, node.phy.power_dbm)
    for mcs in actions.choices.get("mcs", ()):
        node.phy_settings.with_mcs(mcs).subchannels_for((node.app and node.app.largest_packet_bytes()) or 1)
