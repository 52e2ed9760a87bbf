"""Finding a random generator that a model has seeded itself. Its runs repeat, but every trial has the same luck."""

import pickle
import random
from typing import Any

import attrs
import numpy as np

from v2xstack.node.stack import Stack
from v2xstack.plugins.scenes import Convoy, Subject
from v2xstack.simulation.simulation import Simulation

_TIMES_S = (0.001, 1.0)  # before any draw, and once one that is made on first use exists


def own_generator(subject: Subject) -> str | None:
    """For a MAC or a receiver."""
    for name, _ in sorted(_states(subject, seed=1) & _states(subject, seed=2)):
        given = "self.rng" if subject.kind == "mac" else "arrivals.rng"
        return f"self.{name} is a generator that is the same for every seed; draw from {given}"
    return None


def _states(subject: Subject, seed: int) -> set[tuple[str, bytes]]:
    simulation, states = Simulation(seed, phy=subject.radio()), set()
    (node,) = simulation.add_vehicles(Convoy("car", 1, 0))
    Stack(**{subject.kind: subject.model}, mac_settings={"stagger_ms": 0}).install(node)
    for time_s in _TIMES_S:
        simulation.advance(time_s)
        model = node.mac if subject.kind == "mac" else subject.model
        states |= {(name, state) for name, value in _attributes(model).items() if (state := _state_of(value))}
    return states


def _attributes(model: Any) -> dict[str, Any]:
    declared = attrs.fields_dict(type(model)) if attrs.has(type(model)) else {}
    return {name: getattr(model, name, None) for name in declared} | getattr(model, "__dict__", {})


def _state_of(value: Any) -> bytes | None:
    if isinstance(value, np.random.Generator):
        return pickle.dumps(value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return pickle.dumps(value.get_state())
    return pickle.dumps(value.getstate()) if type(value) is random.Random else None
