"""The stack that a scenario's values describe."""

from collections.abc import Mapping
from typing import Any

import attrs

from v2xstack.core import specs
from v2xstack.core.specs import Spec
from v2xstack.mac.settings import MacSettings
from v2xstack.node.equipment import equip
from v2xstack.node.stack import Stack
from v2xstack.radio.settings import PhySettings
from v2xstack.simulation.scenario_keys import MODEL_BASES, named_values, section

STACK_KINDS = ("rri", "selector", "app", "mac", "receiver")


class Outfit:
    """`models` has the template of each part by its key, and None for an app that is left out."""

    def __init__(self, values: Mapping[str, Any], phy: PhySettings, **of_nodes: Any) -> None:
        parts = {kind: _built(values[kind]) for kind in STACK_KINDS}
        flows = {name: _built(spec) for name, spec in named_values("flows", values).items()}
        self.models: dict[str, Any] = parts | {f"flows.{name}": app for name, app in flows.items()}
        queues = named_values("queues", values)
        stack = Stack(
            **parts,
            **of_nodes,
            flows={name: app for name, app in flows.items() if app is not None},
            queues={name: queue for name, queue in queues.items() if flows.get(name, True) is not None},
            mac_settings=section("mac", MacSettings, values),
        )
        self.equipment = attrs.evolve(equip(stack, phy), is_vetted=True)

    def described(self) -> dict[str, Any]:
        """Nested as in a scenario file."""
        parts = {key: None if model is None else specs.describe(model) for key, model in self.models.items()}
        queues = {name: f"{each.discipline}:{each.length}" for name, each in self.equipment.stack.queues.items()}
        named = {"flows": named_values("flows", parts), "queues": queues}
        described = {kind: parts[kind] for kind in STACK_KINDS} | {"mac": self.equipment.settings["mac"]}
        return described | {table: values for table, values in named.items() if values}


def _built(spec: Spec | None) -> Any:
    return None if spec is None else spec.build(MODEL_BASES[spec.kind])
