"""Printing a program as C++, and joining it to the sources in `kernels/`."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable

from gpu_sali.files import shipped
from gpu_sali.formulas.graph import CONDITIONS, Level, Node
from gpu_sali.formulas.intervals import Interval, enclose
from gpu_sali.steps.outcomes import RESULT
from gpu_sali.steps.program import Program
from gpu_sali.steps.routine import PER_VECTOR, Routine, place

_FORMS = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "neg": "-{}"}
_FORMS |= {"lt": "{} < {}", "le": "{} <= {}", "and": "{} & {}", "or": "{} | {}", "not": "!{}"}
#: Past these sizes unrolled code takes long to compile, and no longer fits in registers anyway.
_UNROLLED_COMPONENTS, _UNROLLED_COST = 128, 3000
_SMALL_ANGLE = 1000


def kernel_source(program: Program, entry: str) -> str:
    """One self-contained source: the file `entry` of `kernels/`, with everything that it includes."""
    generated = {"sizes.h": _sizes(program), "system.h": system_source(program)}

    def contents(name: str) -> str:
        text = generated.get(name) or (shipped("kernels") / name).read_text(encoding="utf-8")
        return re.sub(r'^#include "(.+)"$', lambda match: contents(match[1]), text, flags=re.MULTILINE)

    return contents(entry)


def system_source(program: Program) -> str:
    """The generated routines, which are all that the kernel knows of the system."""
    registers = ", ".join(place(node)[1] for node in program.registers)
    parts = [f"// Generated from the system's formulas.\nenum Register {{ {registers} }};"]
    if program.adaptive:
        tableau = program.tableau
        stages = len(tableau.weights)
        rows = ",\n".join(f"    {_listed(row or [0])}" for row in tableau.coupling)
        tables = {"TIMES": tableau.times, "WEIGHTS": tableau.weights}
        tables |= {"FINE_ERROR": tableau.fine_error, "COARSE_ERROR": tableau.coarse_error}
        lines = [
            f"constexpr int STAGES = {stages};",
            f"TABLE Scalar COUPLING[STAGES][STAGES] = {{\n{rows}}};",
        ]
        lines += [f"TABLE Scalar {name}[STAGES] = {_listed(row)};" for name, row in tables.items()]
        parts.append("\n".join(lines))
    # A map's periodic variables are in range whenever it is iterated.
    model = program.model
    bounds = {model.state[index]: ends for index, ends in model.periodic.items() if model.kind == "map"}
    for name, routine in program.routines.items():
        parts.append(
            _Function(routine, program.constants_of[name], bounds if name == "iterate" else {}).text()
        )
    return "\n\n".join(parts) + "\n"


def _listed(row: Iterable[float]) -> str:
    return "{" + ", ".join(map(repr, row)) + "}"


def _sizes(program: Program) -> str:
    scheme = program.scheme
    small = program.components <= _UNROLLED_COMPONENTS and program.vectors <= 6
    switches = {
        "STEP_IS_SPLITTING": scheme is not None,
        "STEP_IS_RUNGE_KUTTA": program.adaptive,
        "SINGLE_PRECISION": program.dtype.itemsize == 4,
        "FEW_COMPONENTS": small,
        "SHORT_STEP": small and program.cost <= _UNROLLED_COST,
    }
    sizes = {"DIMENSION": program.dimension, "VECTORS": program.vectors, "ROWS": program.rows}
    sizes |= {"COMPONENTS": program.components, "CONSTANTS": program.constant_count}
    if scheme:
        sizes |= {
            "MOVES": len(scheme.weights),
            "MOVES_AT": program.moves_at,
            "MOVE_WIDTH": program.move_width,
        }
        sizes["FIRST_DRIFT"] = 1 - scheme.starts_with_drift
    return "\n".join(
        [
            *(f"#define {name} {int(value)}" for name, value in switches.items()),
            f"typedef {'float' if switches['SINGLE_PRECISION'] else 'double'} Scalar;",
            f"constexpr Scalar TINY_LENGTH = {math.sqrt(program.tiny)!r};",
            *(f"constexpr int {name} = {value};" for name, value in sizes.items()),
        ]
    )


class _Function:
    """The C++ function of one routine."""

    def __init__(self, routine: Routine, constants: list[Node], bounds: dict[Node, Interval]) -> None:
        self.routine, self.bounds = routine, bounds
        self.names = {node: f"Real(c[{index}])" for index, node in enumerate(constants)}
        self.angles: dict[Node, str] = {}
        self.temporaries = 0

    def text(self) -> str:
        routine = self.routine
        results = dict(zip(routine.targets, routine.values, strict=True))
        nodes = sorted(routine.nodes(), key=lambda node: node.level == Level.VECTOR)
        # A result is stored as soon as nothing needs the old value, which frees its register.
        last_use = {each: index for index, node in enumerate(nodes) for each in (node, *node.args)}
        made = {node: index for index, node in enumerate(nodes)}
        due = defaultdict(list)
        for target, value in results.items():
            index = max(made[value], last_use.get(target, 0))
            if target not in results.values() and (nodes[index].level == Level.VECTOR) == (
                target.level == Level.VECTOR
            ):
                due[index].append(target)
        late = dict(results)
        body: list[str] = []
        inner: list[str] = []
        for index, node in enumerate(nodes):
            lines = inner if node.level == Level.VECTOR else body
            lines += self.define(node)
            lines += self.assign({target: late.pop(target) for target in due[index]})
        inner += self.assign(
            {target: value for target, value in late.items() if target.level == Level.VECTOR}
        )
        if inner:
            advance = "".join(f", {array} += DIMENSION" for array in PER_VECTOR if array in routine.arrays)
            body.append(f"UNROLL_IF_FEW for (int k = 0; k < VECTORS; ++k{advance}) {{")
            body += [*(f"  {line}" for line in inner), "}"]
        body += self.assign({target: value for target, value in late.items() if target.level < Level.VECTOR})
        written = {place(target)[0] for target in results}
        arguments = [f"{'' if array in written else 'const '}Real* {array}" for array in routine.arrays]
        kind = _type(results[RESULT]) if RESULT in results else "void"
        head = (
            f"// {routine.purpose}\nINLINE {kind} {routine.name}({', '.join(arguments)}, const Scalar* c) {{"
        )
        return "\n".join([head, *(f"  {line}" for line in body), "}"])

    def temporary(self, kind: str, expression: str) -> tuple[str, str]:
        self.temporaries += 1
        return f"t{self.temporaries}", f"const {kind} t{self.temporaries} = {expression};"

    def define(self, node: Node) -> list[str]:
        if node.op == "number":
            self.names[node] = f"Real({_literal(node.value)})"
        if node.op == "symbol":
            self.names.setdefault(node, node.name)
        if node in self.names:
            return []
        args = [self.names[arg] for arg in node.args]
        if node.op in ("sin", "cos"):  # both come from one reduction of the angle
            lines = []
            if node.args[0] not in self.angles:
                ends = enclose(node.args, self.bounds) if self.bounds else None
                small = ends is not None and max(map(abs, ends[0])) < _SMALL_ANGLE
                self.angles[node.args[0]], line = self.temporary(
                    "Angle", f"{'small_' * small}angle({args[0]})"
                )
                lines.append(line)
            self.names[node] = f"{self.angles[node.args[0]]}.{node.op}"
            return lines
        form = _FORMS.get(node.op, f"{node.op}({', '.join('{}' for _ in args)})")
        self.names[node], line = self.temporary(_type(node), form.format(*args))
        return [line]

    def assign(self, results: dict[Node, Node]) -> list[str]:
        copies, stores = [], []
        for target, value in results.items():
            name = self.names[value]
            if value in results:  # it is about to be overwritten
                name, line = self.temporary("Real", name)
                copies.append(line)
            stores.append(f"return {name};" if target is RESULT else f"{target.name} = {name};")
        return copies + stores


def _type(node: Node) -> str:
    return "Mask" if node.op in CONDITIONS else "Real"


def _literal(value: float) -> str:
    return repr(value) if math.isfinite(value) else "NOT_A_NUMBER"
