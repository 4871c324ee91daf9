"""The routines that expand an orbit and its deviation vectors in Taylor series, one routine to an order.

Let H be the length that was proposed for the step, and θ = (t - t₀)/H. In θ the coefficients fall off
whatever the unit of time, so none overflows. For x' = f(t, x) and v' = (∂f/∂x) v they are

    xₖ₊₁ = H fₖ / (k + 1),        vₖ₊₁ = H ((∂f/∂x) v)ₖ / (k + 1),

where `formulas/series.py` gives the coefficients on the right from those up to the order k.

The array `k` has a row for each order from the first on, which is laid out as `x` is. The series of the
formulas' parts are in `series`, and those that differ between the vectors in `vector_series`.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count

from gpu_sali.codegen.algebra import factor_out
from gpu_sali.codegen.routine import Axis, Routine, Updates, slot, swept
from gpu_sali.equations.symbols import CLOCK, NOW, TAKEN
from gpu_sali.equations.variational import state_and_vector, tangent_forms
from gpu_sali.formulas.calculus import switches
from gpu_sali.formulas.graph import Level, Node, raw, total
from gpu_sali.formulas.series import Series
from gpu_sali.formulas.traversal import depends, substitute


def of_state(index: int, row_length: int, order: int) -> list[Node]:
    """The coefficients of one variable, from x₀ on. `row_length` is dimension * (1 + vectors)."""
    return [slot("x", index), *(slot("k", k * row_length + index) for k in range(order))]


def of_vector(index: int, row_length: int, order: int) -> list[Node]:
    """The coefficients of one component of each vector. `kv` is a view of `k`, from the first vector on."""
    return [swept("v", index), *(swept("kv", k * row_length + index) for k in range(order))]


def with_time_switches_held(rhs: Sequence[Node]) -> list[Node]:
    """The right-hand side, with each switch that depends on the time alone as it is in the step's middle.

    The steps land on such a switch, so at either end of one it may be on the other side.
    """
    state, _ = state_and_vector(len(rhs))
    found = [each for each in switches(rhs) if depends([each], [NOW]) and not depends([each], state)]
    at_the_middle = substitute(found, {NOW: CLOCK + TAKEN / 2})
    return substitute(rhs, dict(zip(found, at_the_middle, strict=True)))


@lru_cache(maxsize=16)
def expansion(rhs: tuple[Node, ...], order: int, vectors: int) -> list[Routine]:
    """The routines for so many `vectors`, from the form of the equations that takes the least work."""
    size = len(rhs)
    held = with_time_switches_held(rhs)
    # A form is one way to write the rates of the state, and then those of a vector.
    forms = [held]
    if vectors:
        forms = [[*held, *map(total, terms)] for terms in tangent_forms(held, size)]
    forms += [factor_out(each) for each in forms]
    candidates = [_routines(each, size, order, vectors) for each in dict.fromkeys(map(tuple, forms))]
    return min(candidates, key=lambda routines: sum(each.cost for each in routines))


def _routines(rates: Sequence[Node], size: int, order: int, vectors: int) -> list[Routine]:
    """`rates` are those of the state, and then those of a vector if there is one."""
    row_length = size * (1 + vectors)
    unknowns = [of_state(index, row_length, order) for index in range(size)]
    if vectors:
        unknowns += [of_vector(index, row_length, order) for index in range(size)]
    series = Series({NOW: [TAKEN]} | {each[0]: each[1:] for each in unknowns}, _Places(size, vectors))

    routines = []
    for k in reversed(range(order)):
        span = TAKEN / (k + 1)
        found = zip(unknowns, series.coefficients(rates, k), strict=True)
        updates: Updates = {unknown[k + 1]: _times(span, rate) for unknown, rate in found}
        stored = series.stored[k]
        updates |= zip(stored.values(), series.coefficients(list(stored), k), strict=True)
        axis = Axis(vectors, size)
        routines.append(Routine.of(f"order_{k + 1}", "The next coefficients of the series.", updates, axis))
    return routines[::-1]


def _times(span: Node, rate: Node) -> Node:
    """span * rate, in one instruction. The graph's own rules would take the number out of `span` again."""
    return raw("mul", span, rate) if rate.level == Level.ORBIT else span * rate


class _Places:
    """It hands out the places for stored coefficients."""

    def __init__(self, size: int, vectors: int) -> None:
        self._size = size
        self._vectors = vectors
        self._shared = count()
        self._of_vectors = count()

    def __call__(self, level: Level) -> Node:
        if level < Level.VECTOR:
            return slot("series", next(self._shared))
        # A sweep moves on by the number of variables, so each row holds that many places for each vector.
        row, index = divmod(next(self._of_vectors), self._size)
        return swept("vector_series", row * self._size * self._vectors + index)
