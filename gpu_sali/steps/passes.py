"""The two ends of an orbit's life: from its index to its first state, and from its last state to its results.

These routines run once for each orbit, and always in float64. They read the start's inputs as `a`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gpu_sali.formulas.graph import (
    NAN,
    NEVER,
    ONE,
    ZERO,
    Level,
    Node,
    Operand,
    at_most,
    below,
    choose,
    equal,
    greatest,
    is_finite,
    symbol,
    total,
)
from gpu_sali.formulas.traversal import substitute
from gpu_sali.plans.recipe import BRACKET, Recipe
from gpu_sali.plans.variables import final_name
from gpu_sali.steps import control
from gpu_sali.steps.bands import band_of
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.boundaries import SIDE, URGE
from gpu_sali.steps.indicators import Indicators
from gpu_sali.steps.outcomes import ESCAPING, FAILING, RETIRED, Failure, Status, first_of
from gpu_sali.steps.records import Records
from gpu_sali.steps.regime import Verdict
from gpu_sali.steps.routine import FIRST_STEP, STATUS, STEP, STEPS, UNTIL, Routine, register, slot
from gpu_sali.steps.stepper import WORK
from gpu_sali.steps.wrapping import distance, wrap
from gpu_sali.systems.model import TIME

#: The energy error at which an orbit counts as failed.
LOST_ENERGY = symbol("lost energy", Level.RUN)
_ENERGY, _SCALE = register("ENERGY"), register("ENERGY_SCALE")


class Output(NamedTuple):
    """One number of each orbit's results: which of a variable's `width`, and whether it is an int8 flag."""

    name: str
    flag: bool
    part: int = 0
    width: int = 1


def placing(blueprint: Blueprint, recipe: Recipe, varying: Sequence[str]) -> list[Routine]:
    """`bracket` and `narrow`, if a root is sought; and `place`, which writes the start."""
    inputs = {recipe.inputs[name]: slot("a", index) for index, name in enumerate(varying)}

    def routine(name: str, purpose: str, arrays: str, updates: dict[Node, Node]) -> Routine:
        return Routine.of(
            name, purpose, arrays, zip(updates, substitute(list(updates.values()), inputs), strict=True)
        )

    wrapped = wrap(blueprint, recipe.state)
    unwound = dict.fromkeys(blueprint.windings.values(), ZERO)
    updates = dict(zip(wrapped, substitute(list(wrapped.values()), unwound), strict=True))
    model = blueprint.model
    updates |= {
        blueprint.parameter_registers[model.parameters[name]]: recipe.parameters[name]
        for name in blueprint.swept
    }
    updates[STATUS] = choose(recipe.forbidden, Status.FORBIDDEN, Status.PENDING)
    routines = [routine("place", "The start, and whether it is forbidden.", "a b x s status", updates)]
    if search := recipe.bisection:
        routines[:0] = [
            routine(
                "bracket",
                "The range that holds the root.",
                "a b",
                dict(zip(BRACKET, search.first, strict=True)),
            ),
            routine("narrow", "Halve that range.", "a b", dict(zip(BRACKET, search.following, strict=True))),
        ]
    return routines


def priming(blueprint: Blueprint, registers: Sequence[Node]) -> list[Routine]:
    """`prime`, which gives the first status and the registers; and `rewind`, which starts the clock."""
    model, indicators = blueprint.model, Indicators(blueprint)
    first = indicators.begin() | Verdict(indicators).begin() | {control.NEXT: FIRST_STEP, URGE: ONE}
    if plane := blueprint.plane:
        first[SIDE] = distance(model.state[plane.variable], model.periodic.get(plane.variable))
    checked = list(model.state)
    if model.hamiltonian is not None:
        first[_ENERGY], first[_SCALE] = blueprint.at(model.energy_and_scale, 0)
        checked.append(first[_ENERGY])
    cases: list[tuple[Node, Operand]] = [
        (below(0, STATUS), STATUS),
        (~is_finite(total(checked)), FAILING + Failure.SINGULAR_START),
        *((way, ESCAPING + index) for index, way in enumerate(blueprint.at(blueprint.exits, 0))),
    ]
    again = dict.fromkeys(control.rewound(), ZERO) | Records(blueprint).begin()
    again |= {node: ZERO for node in registers if node.name.startswith("s[RECORD") and node not in again}
    placed = {*blueprint.parameter_registers.values(), *blueprint.windings.values(), *again}
    once = {node: first.get(node, ZERO) for node in registers if node not in placed}
    kept = {node: value for node, value in again.items() if node in registers}
    return [
        Routine.of(
            "prime",
            "The first status, and the registers.",
            "x s status",
            [*once.items(), (STATUS, first_of(cases, 0))],
        ),
        Routine.of(
            "rewind",
            "Set the clock to 0, and begin the records.",
            "x s steps",
            [*kept.items(), (STEPS, ZERO)],
        ),
    ]


def finishing(blueprint: Blueprint) -> tuple[Routine, list[Output]]:
    """`finish`, which writes each output to `out` or `flag`, and retires the orbits that are over."""
    model, indicators = blueprint.model, Indicators(blueprint)
    finished, aligned = equal(STATUS, Status.FINISHED), equal(STATUS, Status.ALIGNED)
    escaped, forbidden = at_most(ESCAPING, STATUS), equal(STATUS, Status.FORBIDDEN)
    time = choose(finished, UNTIL, control.CLOCK if blueprint.free else STEPS * STEP)
    error, lost = NAN, NEVER
    if blueprint.watches_energy:
        energy, scale = blueprint.at(model.energy_and_scale, time)
        change = abs(energy - _ENERGY - (ZERO if model.autonomous else WORK))
        error = choose(at_most(change, 0), 0, change / greatest(_SCALE, scale))
        lost = (finished | aligned) & ~below(error, LOST_ENERGY)
    sound, failed = (finished | aligned) & ~lost, lost | (at_most(FAILING, STATUS) & ~escaped)
    read = indicators.read(time)
    numbers = {name: [choose(sound, each, NAN) for each in values] for name, values in read.items()}
    (now,) = blueprint.at([TIME], time)
    ends = {"stop_time": now} | ({"energy_error": error} if blueprint.watches_energy else {})
    if blueprint.final_state:
        state = wrap(blueprint, model.state)
        ends |= {
            final_name(name): state[each] for name, each in zip(model.variables, model.state, strict=True)
        }
    numbers |= {name: [choose(forbidden, NAN, value)] for name, value in ends.items()}
    numbers |= {
        name: [choose(sound | escaped, value, NAN)] for name, value in Records(blueprint).read(time).items()
    }
    flags = {}
    if blueprint.vectors:
        band = band_of(read["sali"][0], aligned, time, model.dimension) if model.dimension > 1 else -1
        regime = Verdict(indicators).read(time if blueprint.free else STEPS, time, aligned)
        flags = {"band": choose(sound, band, -1), "regime": choose(sound, regime, -1)}
    flags["status"] = first_of([(failed, Status.FAILED), (escaped, Status.ESCAPED)], STATUS)
    flags["failure"] = first_of([(lost, Failure.ENERGY_LOST), (failed, STATUS - FAILING)], Failure.NONE)
    if any(model.exits):
        flags["exit"] = choose(escaped, STATUS - ESCAPING, -1)
    outputs = [
        Output(name, False, k, len(values)) for name, values in numbers.items() for k in range(len(values))
    ]
    outputs += [Output(name, True) for name in flags]
    values = [*(each for values in numbers.values() for each in values), *flags.values()]
    updates = [
        (slot("flag" if each.flag else "out", k), value)
        for k, (each, value) in enumerate(zip(outputs, values, strict=True))
    ]
    updates.append((STATUS, choose(sound, STATUS, RETIRED)))
    return Routine.of("finish", "The results.", "x s steps status out flag", updates), outputs
