"""`Procedure`: routines called in order on shared arrays. Every back end runs the same one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from gpu_sali.codegen.routine import Routine, Updates, place
from gpu_sali.formulas.graph import Level, Node
from gpu_sali.formulas.traversal import evaluate

#: An array of the procedure, and an offset into it.
View = tuple[str, int]


class Call(NamedTuple):
    """`views` say where the routine's arrays are, if not under their own names.

    `given` sets run constants.
    """

    routine: Routine
    views: Mapping[str, View] = {}
    given: tuple[tuple[Node, Node], ...] = ()

    def view(self, array: str) -> View:
        """Where one of the routine's arrays is."""
        return self.views.get(array, (array, 0))


class Loop(NamedTuple):
    """Iterations that are compiled once: the calls at one position differ in their offsets and constants.

    On a CPU, groups of lanes take turns: at each call, or at `together` iterations if those are brief.
    """

    iterations: Sequence[Sequence[Call]]
    together: int = 0
    #: Whether its routines are short whatever the system, so that a small system always unrolls it.
    brief: bool = False
    #: Whether each iteration is a routine of its own, which reads what the earlier ones wrote. A target with
    #: many registers takes them all in one turn, and any other takes `together` of them.
    is_recurrence: bool = False


Statement = Call | Loop


def calls_of(statements: Iterable[Statement]) -> Iterator[Call]:
    """Every call that does something, in order."""
    for statement in statements:
        for calls in statement.iterations if isinstance(statement, Loop) else [[statement]]:
            yield from (call for call in calls if call.routine.targets)


def replacing(statements: Iterable[Statement], changes: Updates) -> list[Statement]:
    """`Routine.replacing`, in each of their routines."""
    changed = cache(lambda routine: routine.replacing(changes))

    def of(call: Call) -> Call:
        return call._replace(routine=changed(call.routine))

    def of_statement(statement: Statement) -> Statement:
        if isinstance(statement, Loop):
            return statement._replace(iterations=[list(map(of, calls)) for calls in statement.iterations])
        return of(statement)

    return list(map(of_statement, statements))


def check_written(routines: Iterable[Routine]) -> None:
    """Raise if, run in this order, one of `routines` would read a register that nothing has written."""
    known: set[Node] = set()
    for routine in routines:
        if unset := [place(each)[1] for each in routine.reads if place(each)[0] == "s" and each not in known]:
            raise ValueError(f"'{routine.name}' reads {', '.join(unset)} unwritten. Set it in `begin`.")
        known.update(routine.targets)


class Procedure:
    """It lays out the arrays and the constants.

    `others` are routines that share them, but are called apart.
    """

    def __init__(self, statements: Sequence[Statement], others: Sequence[Routine]) -> None:
        self.statements = statements
        self.calls = list(calls_of(statements))
        self.routines = list(dict.fromkeys([*(call.routine for call in self.calls), *others]))
        self.registers = list(dict.fromkeys(node for each in self.routines for node in each.registers()))
        own = {call.routine: call.routine.constants() for call in self.calls if call.given}
        shared = [node for each in self.routines if each not in own for node in each.constants()]
        #: For each routine, its constants in the order of the array that it is handed.
        self.constants_of = dict.fromkeys(self.routines, shared := list(dict.fromkeys(shared))) | own
        self._blocks: dict[object, tuple[int, list[Node], Call | None]] = {(): (0, shared, None)}
        self.constant_count = len(shared)
        for call in self.calls:
            if call.given and (key := (call.routine, call.given)) not in self._blocks:
                self._blocks[key] = (self.constant_count, own[call.routine], call)
                self.constant_count += len(own[call.routine])
        self.constant_count = max(self.constant_count, 1)

    def constants_at(self, call: Call) -> int:
        """Where a call's constants begin."""
        return self._blocks[call.given and (call.routine, call.given)][0]

    def constants(self, values: Mapping[Node, Any]) -> list[Any]:
        """The array of constants, for these values of the run's symbols."""
        table = []
        for _, nodes, call in self._blocks.values():
            given = {name: evaluate([node], values)[0] for name, node in call.given} if call else {}
            table += evaluate(nodes, {**values, **given})
        return table or [0.0]

    def sizes(self) -> dict[str, int]:
        """The length of each array but the registers'."""
        sizes: dict[str, int] = {}
        for call in self.calls:
            reach = sum((axis.length - 1) * axis.stride for axis in call.routine.axes)
            for node in (*call.routine.targets, *call.routine.reads):
                if (found := place(node))[0] != "s":
                    array, offset = call.view(found[0])
                    end = offset + int(found[1]) + 1
                    if node.level == Level.VECTOR:
                        end += reach
                    sizes[array] = max(sizes.get(array, 0), end)
        return sizes
