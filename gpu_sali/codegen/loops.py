"""Printing a procedure as C++. The macros that it uses are each target's: they say what unrolls."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from gpu_sali.codegen.names import TABLE_PREFIX, routine_name
from gpu_sali.codegen.printing import indented
from gpu_sali.codegen.procedure import Call, Loop, Procedure


class ProcedureText:
    """A function over `works`, whose members are the arrays. `homes` has the C++ of any that is not."""

    def __init__(self, procedure: Procedure, homes: Mapping[str, str]) -> None:
        self.procedure, self.homes = procedure, homes
        self.tables: dict[tuple[int, ...], str] = {}

    def text(self, name: str) -> str:
        """The function, after the tables that its loops read."""
        body: list[str] = []
        for statement in self.procedure.statements:
            if isinstance(statement, Loop) and statement.is_recurrence:
                body += self._recurrence(statement)
            elif isinstance(statement, Loop):
                body += self._loop(statement)
            elif statement.routine.targets:
                body.append(f"EACH_TURN {self._call({0: statement})}")
        tables = [  # narrow where it can be, since a GPU has 64 KiB for them all
            f"TABLE {'short' if max(row) < 2**15 else 'int'} {own}[] = {{{', '.join(map(str, row))}}};"
            for row, own in self.tables.items()
        ]
        head = f"INLINE void {name}(Work* works, int turns, const Scalar* c) {{"
        return "\n".join([*tables, head, *indented(body), "}"])

    def _loop(self, loop: Loop) -> list[str]:
        count = len(loop.iterations)
        unroll = "UNROLL_IF_FEW" if loop.brief else "UNROLL_IF_SHORT"
        lines = list(self._positions(loop, "" if loop.together else "EACH_TURN "))
        if not loop.together:
            return [f"{unroll} for (int k = 0; k < {count}; ++k) {{", *indented(lines), "}"]
        group = f"(SHORT_STEP ? {loop.together} : 1)"
        return [
            f"{unroll} for (int first = 0; first < {count}; first += {group}) {{",
            f"  EACH_TURN UNROLL for (int turn = 0; turn < {group}; ++turn) {{",
            *indented(indented(["const int k = first + turn;", f"if (k >= {count}) break;", *lines])),
            "  }",
            "}",
        ]

    def _recurrence(self, loop: Loop) -> list[str]:
        """It is written out, since a GPU's compiler unrolls a loop too late to keep it from spilling."""

        def in_turns_of(together: int) -> list[str]:
            lines = []
            for first in range(0, len(loop.iterations), together):
                calls = chain.from_iterable(loop.iterations[first : first + together])
                lines += ["EACH_TURN {", *indented([self._call({0: each}) for each in calls]), "}"]
            return indented(lines)

        at_once = in_turns_of(len(loop.iterations))
        return ["if (MANY_REGISTERS) {", *at_once, "} else {", *in_turns_of(loop.together), "}"]

    def _positions(self, loop: Loop, turns: str) -> Iterator[str]:
        count = len(loop.iterations)
        for position in range(max(map(len, loop.iterations), default=0)):
            calls = {k: each[position] for k, each in enumerate(loop.iterations) if position < len(each)}
            for routine in dict.fromkeys(call.routine for call in calls.values() if call.routine.targets):
                own = {k: call for k, call in calls.items() if call.routine is routine}
                yield f"{self._guard(list(own), count)}{turns}{self._call(own)}"

    def _guard(self, wanted: Sequence[int], count: int) -> str:
        if len(wanted) == count:
            return ""
        if len(wanted) == 1 or wanted[-1] == len(wanted) - 1:
            return f"if (k {'==' if len(wanted) == 1 else '<='} {wanted[-1]}) "
        chosen = set(wanted)
        return f"if ({self._index({k: int(k in chosen) for k in range(count)})}) "

    def _call(self, calls: Mapping[int, Call]) -> str:
        first = next(iter(calls.values()))
        arguments = []
        for array in first.routine.arrays:
            home = self.homes.get(first.view(array)[0], f"work->{first.view(array)[0]}")
            arguments.append(f"{home} + {self._index({k: each.view(array)[1] for k, each in calls.items()})}")
        constants = self._index({k: self.procedure.constants_at(each) for k, each in calls.items()})
        listed = ", ".join(
            each.removesuffix(" + 0") for each in (*arguments, "work->spare", f"c + {constants}")
        )
        return f"{routine_name(first.routine)}({listed});"

    def _index(self, values: Mapping[int, int]) -> str:
        """A number that depends on the iteration k."""
        if len(set(values.values())) == 1:
            return str(next(iter(values.values())))
        row = tuple(values.get(k, 0) for k in range(max(values) + 1))
        return self.tables.setdefault(row, f"{TABLE_PREFIX}{len(self.tables)}") + "[k]"
