"""How large each variable of a flow is, in whatever unit it has."""

import numpy as np

from gpu_sali.formulas.calculus import term_sizes
from gpu_sali.formulas.graph import Level
from gpu_sali.formulas.operations import CONDITIONS
from gpu_sali.formulas.traversal import moved_by, walk
from gpu_sali.systems.model import Floats, Model, Values, affordable

#: The shares of a run at which a driven system is looked at. No simple period fits them.
_MOMENTS = np.append(np.arange(8) * 0.618034 % 1, 1)
#: Through how many variables a motion is passed on, to one that starts at rest. A convention, which costs
#: only time.
_REACH = 8
#: A size whose cube would leave float64's range is taken for 0.
_NEGLIGIBLE = 1e-100
#: Units are far apart if an entry of the Jacobian is this many times its spectral radius, which no unit
#: changes. A convention, which trades vectors in the user's own units against the digits that those cost.
_UNBALANCED = 1e3
#: The 12th power of a size within 2^10 of 1, as in a Lennard-Jones force, is inside float32's range.
_SAFE_IN_FLOAT32 = 10
#: A pair of floats has its 46 bits from 1e-30 up. This leaves six decades for an orbit to wander.
_PAIRED_RANGE = 1e24
#: So many starts are looked at. A convention, which trades time against a usual size that is less sure.
_STARTS = 32


def _motions(
    model: Model, starts: Floats, values: Values, times: tuple[float, float]
) -> tuple[Floats, Floats]:
    """As (start, variable): how far it moves in the system's shortest time, and its size.

    Both scale with the variable's own unit, and with no other. They are NaN where nothing is known.
    """
    (starts, values) = affordable(model, starts, values, _STARTS)
    length = abs(times[1] - times[0])
    moments = times[0] + (times[1] - times[0]) * _MOMENTS[: 1 if model.autonomous else None, None]
    terms = term_sizes(model.rhs)

    def speeds_at(state: Floats) -> Floats:
        found = np.broadcast_arrays(moments, state[0], *model.evaluate(terms, state, values, moments))
        return np.transpose(_finite(np.array(found[2:])).max(axis=1))

    speeds = speeds_at(starts)
    couplings = np.max(
        [_finite(model.jacobians(starts, values, moment)) for moment in moments[:2, 0]], axis=0
    )
    shortest = 1 / np.maximum(np.abs(np.linalg.eigvals(couplings)).max(axis=1, keepdims=True), 1 / length)
    moved = shortest * speeds
    for _ in range(_REACH):
        moved = np.maximum(moved, shortest * (couplings * moved[:, None]).max(axis=2))
        if (resting := (moved == 0) & (starts.T == 0)).any():  # it may be driven by a square, or a product
            moved = np.where(resting, shortest * speeds_at(starts + moved.T), moved)
    sizes = np.max([_finite(starts.T), moved], axis=0)
    moved, sizes = (np.where(each > _NEGLIGIBLE, each, np.nan) for each in (moved, sizes))
    return moved, sizes


def units_of(model: Model, starts: Floats, values: Values, times: tuple[float, float]) -> tuple[float, ...]:
    """Units that balance the Jacobian, if the user's are far from that at half of the starts.

    If they are so at fewer, the units are all 1, which one such start would not choose for itself.
    If at none, there is nothing to choose.
    """
    if not starts.size or model.dimension == 1:
        return ()
    couplings = _finite(model.jacobians(*affordable(model, starts, values, _STARTS), times[0]))
    radius = np.abs(np.linalg.eigvals(couplings)).max(axis=1)
    # In free flight there is no radius, and no rate to measure a unit by.
    has_a_rate = radius * abs(times[1] - times[0]) > 1
    is_unbalanced = has_a_rate & (couplings.max(axis=(1, 2)) > _UNBALANCED * radius)
    if is_unbalanced.mean() < 0.5:
        return (1.0,) * model.dimension if is_unbalanced.any() else ()
    logarithms = _usual_log2(_motions(model, starts, values, times)[0])
    quarter_octaves = np.round(4 * (logarithms - logarithms.mean()))  # which rounding will not sway
    return tuple((2 ** (quarter_octaves / 4)).tolist())


def magnitudes(model: Model, starts: Floats, values: Values, times: tuple[float, float]) -> tuple[float, ...]:
    """A power of two near the size of each variable, if they are all far from 1 or one is very large."""
    logarithms = (
        np.round(_usual_log2(_motions(model, starts, values, times)[1])) if starts.size else np.zeros(1)
    )
    return tuple(2**logarithms) if abs(logarithms.max()) > _SAFE_IN_FLOAT32 else ()


def usual_sizes(model: Model, states: Floats, values: Values, time: float) -> Floats:
    """The size of each variable about some states, as a geometric mean. They move for about this `time`."""
    return 2 ** _usual_log2(_motions(model, states, values, (0, time))[1])


def too_wide(model: Model, starts: Floats, values: Values, times: tuple[float, float]) -> bool:
    """Whether a parameter, a time, a variable or a product in the formulas is far from 1 at all the starts.

    A function's value does not count: one that underflows, as a Gaussian's does, is as good as 0.
    """
    roots = [*model.rhs, *model.tangents, *model.evaluated]
    nodes = [node for node in walk(roots) if node.level < Level.VECTOR and node.op not in CONDITIONS]
    faded = moved_by(
        nodes, [node for node in nodes if node.op in ("exp", "erfc") and node.level == Level.ORBIT]
    )
    found = model.evaluate(
        [node for node in nodes if node not in faded], *affordable(model, starts, values, _STARTS), times[1]
    )
    sizes = [_finite(np.ravel(each)) for each in (*found, starts**2, *times, times[1] - times[0])]
    small = (
        _finite(starts).max(initial=0) < 2.0**-_SAFE_IN_FLOAT32 and starts.any()
    )  # its errors' squares underflow
    return bool(small) or any(
        0 < each.max() < 1 / _PAIRED_RANGE or each.max() > _PAIRED_RANGE for each in sizes if each.size
    )


def _usual_log2(sizes: Floats) -> Floats:
    """Each variable's mean over the starts. One that never moves is like the others."""
    known = np.ma.masked_invalid(np.log2(sizes)).mean(axis=0)
    return known.filled(known.mean() if known.count() else 0)


def _finite(values: Floats) -> Floats:
    return np.abs(np.nan_to_num(values, posinf=0, neginf=0))
