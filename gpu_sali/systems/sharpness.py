"""The parts of a recorded formula that change faster than a flow's own steps would notice."""

from collections.abc import Iterable
from typing import NamedTuple

from gpu_sali.formulas.calculus import switches
from gpu_sali.formulas.graph import Level, Node, below
from gpu_sali.formulas.traversal import walk
from gpu_sali.systems.model import Model, Record

_WAVES = ("sin", "cos", "exp", "tanh", "erf", "erfc")


class Sharp(NamedTuple):
    """Waves and pulses that the rates do not have, and the switches at kinks and jumps."""

    waves: list[Node]
    switches: list[Node]


def sharp_parts(model: Model, records: Iterable[Record]) -> Sharp:
    """Those of all the records that run along a flow."""
    formulas = [
        node.args[0] if (reduction, node.op) == ("max", "abs") else node  # that kink is no peak
        for reduction, node in records
        if reduction != "final" and model.kind != "map"
    ]
    nodes = [node for node in walk(formulas) if node.level >= Level.ORBIT]
    resolved = {node.args[0] for node in walk(model.rates if formulas else []) if node.op in _WAVES}
    plain = walk(formulas, lambda node: node.op in ("sin", "cos"))
    angles = [(model.state[index], ends) for index, ends in model.periodic.items()]
    seams = [below(angle, end) for angle, ends in angles if angle in plain for end in ends]
    kinks = [below(node.args[0], 0) for node in nodes if node.op == "abs"]
    return Sharp(
        [node for node in nodes if node.op in _WAVES and node.args[0] not in resolved],
        [*(node for node in switches(formulas) if node.level >= Level.ORBIT), *kinks, *seams],
    )
