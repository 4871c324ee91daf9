"""A Runge-Kutta pair that takes its steps in regular variables, about the point mass with the greatest tide.

All else sees the system's own state and time. A step's length is given as r Δs, with the r of its start.
Registers keep the regular variables, since the state near a centre has too few digits to give them back.

A close passage stretches the system's deviation vectors by any factor, and then undoes that. So they wait as
they were, while regular ones pass; and the step that leaves brings the growth of the whole passage.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from gpu_sali.codegen.procedure import Call, Statement
from gpu_sali.codegen.routine import Axis, Routine, Updates, dot, register, slot, swept
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.point_masses import PointMass, particle_of
from gpu_sali.equations.regular_variables import ANGLE, CENTRE, Regular, Transformation, inner
from gpu_sali.equations.symbols import CLOCK, NEXT, NOW, ORIGIN, TAKEN
from gpu_sali.equations.variational import with_tangent
from gpu_sali.formulas.calculus import tangent
from gpu_sali.formulas.graph import (
    ZERO,
    Level,
    Node,
    any_of,
    apply,
    at_most,
    below,
    choose,
    equal,
    greatest,
    least,
)
from gpu_sali.formulas.traversal import depends, substitute
from gpu_sali.integrators import controller
from gpu_sali.integrators.base import Integrator, Orbit, Step, TimeTransformation
from gpu_sali.integrators.dense import DenseOutput, Polynomial, hermite
from gpu_sali.integrators.norm import RelativeNorm, log2, variable_sizes
from gpu_sali.integrators.passages import CLOSE_PASSAGE, PASSAGE, SLOWEST, slowest_after
from gpu_sali.integrators.runge_kutta import Layout, RungeKutta
from gpu_sali.systems.model import TIME

#: So that formulas of the state are resolved, a step changes u by at most this share of itself; unless that
#: takes under the second share of a whole step, which is for an orbit that aims at the very centre.
_OF_U, _HEAD_ON = 0.7, 1e-4
#: The start's distance from the origin.
_FIRST_DISTANCE = register("FIRST_DISTANCE")
#: A direction whose components have no simple ratio.
_ASIDE = (math.sqrt(2), math.sqrt(3), math.sqrt(5))
#: 1 if the next step is to take its variables from the state.
_FRESH = register("FRESH")
#: 1 in a passage, and 1 while the vectors wait. A run that ends in a passage gives the system's own vectors,
#: unless that is a close one and no observer insists.
_PASSING = register("PASSING")
_WAITING = register("VECTORS_WAIT")
#: What an attempt finds. First its length Δs in the fictitious time, and its `TimeTransformation`.
_SPAN = slot("attempt", 0)
_ELAPSED = slot("attempt", 1)
_STRETCH = slot("attempt", 2)
#: The centre of the next step, and the dynamical time about it.
_NEAREST = slot("attempt", 3)
_PERIOD = slot("attempt", 4)
#: Whether the next step makes its regular variables anew, and whether the vectors wait in them.
_RENEW = slot("attempt", 5)
_WAIT = slot("attempt", 6)
_VECTOR_SIZES = slot("sizes", 0)


@lru_cache(maxsize=2)
def _transformation(equations: Equations) -> Transformation:
    particle = particle_of(equations)
    assert particle
    masses = [_aside_if_massless(each) for each in particle.masses]
    return Transformation(equations, particle._replace(masses=masses))


def _aside_if_massless(point: PointMass) -> PointMass:
    """An orbit would take for ever in s to reach a centre with no mass, though it may well aim at it.

    So where a sweep makes the mass 0, the variables are about a point beside it, which nothing singles out.
    """
    if point.mass.level < Level.ORBIT or depends([point.mass], [NOW]):
        return point
    distance = choose(equal(point.mass, 0), _FIRST_DISTANCE, 0)
    centre = [each + way * distance for each, way in zip(point.centre, _ASIDE, strict=False)]
    return point._replace(centre=centre)


@lru_cache(maxsize=1)
def _field(equations: Equations) -> Routine:
    change = _transformation(equations)
    slopes = change.field(change.split([slot("x", k) for k in range(change.size)])).flat
    return with_tangent("field", "The derivatives by s, of the regular variables and of v.", slopes, "f")


def _at(change: Transformation, array: str) -> Regular:
    """The variables at the start of the attempt, in `a`, or at its end, in `b`."""
    return change.split([slot(array, k) for k in range(change.size)])


@dataclass(frozen=True, kw_only=True)
class Regularised(Integrator):
    """`pair`, for a system with point masses."""

    adaptive = True

    pair: RungeKutta

    @classmethod
    def of(cls, pair: RungeKutta) -> "Regularised":
        """It keeps the pair's name."""
        keys = {key: getattr(pair, key) for key in ("name", "order", "error_order", "estimate_over_drift")}
        return cls(pair=pair, samples=3, **keys)

    def maximum_step(self, equations: Equations) -> Node:
        change = _transformation(equations)
        velocity = [own - each for own, each in zip(change.particle.velocity, change.drift, strict=True)]
        square = least(*change.squares(change.state, NOW))
        limit = 2 * _OF_U * square * (square * inner(velocity, velocity) + equations.tiny) ** -0.5
        # A step may last nearly twice its nominal length.
        limit = least(greatest(_HEAD_ON * NEXT, limit), controller.LONGEST_STEP / 2)
        return substitute([limit], {NOW: equations.direction * (TIME - ORIGIN)})[0]

    def dense_output(self, equations: Equations, seldom: bool) -> DenseOutput:
        return _RegularOutput(equations)

    def step(self, orbit: Orbit) -> Step:
        attempt = _Attempt(orbit)
        size = attempt.change.size
        norm = _RegularNorm(orbit.equations)
        layout = Layout(_field(orbit.equations), size, "a", "b", _SPAN, timed=False)
        stages, (state, vectors) = self.pair.attempt(orbit, layout, norm)
        sizes = {_VECTOR_SIZES: norm.squares(swept("a", size), ZERO, size)}
        measure = Routine.of(
            "vector_sizes", "The vectors' size.", sizes, Axis(size * orbit.vectors, rolled=True)
        )
        measuring = [Call(measure)] if orbit.vectors else []
        statements = [*attempt.entering(), *measuring, *stages, *attempt.leaving()]
        errors = (state, vectors - log2(_VECTOR_SIZES))
        transformation = TimeTransformation(_ELAPSED, _STRETCH)
        after = attempt.after()
        passing = below(0, after[_PASSING])
        return Step(
            statements,
            errors,
            attempt.begin(),
            after,
            norm=norm,
            transformation=transformation,
            passing=passing,
        )


class _RegularNorm(RelativeNorm):
    """Each component's error counts by its `weight`, which is set on entering."""

    def squares(self, error: Node, value: Node, index: int, start: Node = ZERO) -> Node:
        return dot(error * swept("weight", index), error * swept("weight", index), start)


class _Attempt:
    """The way into the regular variables and out again."""

    def __init__(self, orbit: Orbit) -> None:
        self.orbit = orbit
        self.equations = orbit.equations
        self.change = _transformation(orbit.equations)
        self.start = _at(self.change, "a")
        self.end = _at(self.change, "b")
        size = self.change.size
        #: The register of each place in `a` and `b` that outlasts a step.
        self.kept = {k: register(f"REGULAR_{k}") for k in range(size * (1 + orbit.vectors))}
        for k in range(self.start.flat.index(self.start.time), size):
            del self.kept[k]

    def begin(self) -> Updates:
        """In float64, so that the energy is the start's to the last digit."""
        change = self.change
        nearest, _ = change.strongest(change.state, ZERO)
        first = substitute(change.regular(clock=ZERO).flat, {CENTRE: nearest, ANGLE: ZERO})
        zeros = dict.fromkeys([ANGLE, _FRESH, _WAITING, SLOWEST, _PASSING], ZERO)
        updates = zeros | {CENTRE: nearest}
        updates |= {own: first[k] if k < change.size else ZERO for k, own in self.kept.items()}

        distance = inner(change.particle.position, change.particle.position) ** 0.5
        known = {_FIRST_DISTANCE: choose(distance > 0, distance, 1)}
        return known | dict(zip(updates, substitute(list(updates.values()), known), strict=True))

    def entering(self) -> list[Statement]:
        """Fill `a` and the weights."""
        change = self.change
        orbit = self.orbit
        size = self.change.size
        flat = [
            choose(below(0, _FRESH), new, self.kept[k]) if k in self.kept else new
            for k, new in enumerate(change.regular().flat)
        ]
        z = self.start
        enter = Routine.of("enter", "The regular variables.", dict(zip(z.flat, flat, strict=True)))
        weights = self._weights()
        updates = {_SPAN: TAKEN * z.r**-1} | {slot("weight", k): each for k, each in enumerate(weights)}
        spread = {swept("weight", size + k): slot("weight", k) for k in range(size)}
        lifted = change.lift(z, [swept("v", k) for k in range(orbit.size)]).flat
        lift = Routine.of(
            "lift", "A vector in them.", {swept("o", k): each for k, each in enumerate(lifted)}, Axis(1)
        )
        resumed = {
            slot("a", k): choose(below(0, _WAITING), own, slot("a", k))
            for k, own in self.kept.items()
            if k >= size
        }
        return [
            Call(enter),
            Call(Routine.of("weigh", "The step in s, and the weight of each error.", updates)),
            Call(Routine.of("spread", "The same for each vector.", spread).over(Axis(orbit.vectors, size))),
            *(
                Call(lift, {"v": ("x", orbit.size * j), "o": ("a", size * j)})
                for j in range(1, 1 + orbit.vectors)
            ),
            Call(Routine.of("resume", "In a passage, the regular vectors go on.", resumed)),
        ]

    def _weights(self) -> list[Node]:
        """One over each variable's size, which for time is a period; and over r, as `TAKEN` is r Δs."""
        z = self.start
        equations = self.equations
        count = self.change.width
        square = inner(z.w, z.w) + abs(z.h) * z.r / 2 + equations.tiny
        root = z.r**-0.5
        speed = square**-0.5
        sizes = dict(zip(self.change.state, variable_sizes(equations), strict=True))
        others = [1 / sizes[each] for each in self.change.others]
        weights = Regular(
            [root] * count, [speed] * count, z.r * speed**2 / 2, square * speed * root**3 / math.tau, others
        )
        return [each * root**2 for each in weights.flat]

    def leaving(self) -> list[Statement]:
        """Fill `y` from `b`."""
        change = self.change
        orbit = self.orbit
        z = self.end
        size = self.change.size
        state = change.physical(z)
        nearest, tide = change.strongest(state, CLOCK + z.time)
        moved = dict(zip(change.state, state, strict=True))
        impact, jump = self.equations.at(
            [any_of(orbit.jumps[:1]), any_of(orbit.jumps)], CLOCK + z.time, moved
        )
        elsewhere = ~equal(nearest, CENTRE)
        period = tide**-0.5
        is_last = controller.reaches_end(self.equations, z.time)
        # Going in and out of the regular vectors multiplies their rounding by the passage's stretch. Only
        # float64 has the digits to do that in each step, down to a close passage.
        follows_passages = orbit.is_growth_integrated and self.equations.vector_precision == "float64"
        share = choose(is_last, CLOSE_PASSAGE, CLOSE_PASSAGE if follows_passages else PASSAGE)
        waits = below(period, share * SLOWEST) & ~(elsewhere | jump)
        if orbit.exact_ends:
            (ends_early,) = self.equations.at([any_of(orbit.exact_ends)], CLOCK + z.time, moved)
            waits &= ~(is_last | ends_early)
        updates = {slot("y", k): each for k, each in enumerate(state)}
        updates |= {_ELAPSED: z.time, _STRETCH: z.r * self.start.r**-1, _NEAREST: nearest, _PERIOD: period}
        updates |= {_RENEW: choose(elsewhere | impact, 1, 0), _WAIT: choose(waits, 1, 0)}
        # A jump sees the true mass, so near the centre the speed is made to imply that one.
        (mass,) = substitute([change.mass], {NOW: CLOCK + z.time})
        scale = choose(
            jump & below(abs(z.h) * z.r, mass / 2), ((mass - z.h * z.r) / (2 * inner(z.w, z.w))) ** 0.5, 1
        )
        project = Routine.of("project_speed", "Before a jump.", {each: scale * each for each in z.w})
        lowered = change.lower(z, change.split([swept("o", k) for k in range(size)]))
        vector = {
            swept("n", k): choose(below(0, _WAIT), swept("v", k), each) for k, each in enumerate(lowered)
        }
        lower = Routine.of("lower", "A vector in the system's variables, at equal time.", vector, Axis(1))
        views = (
            {"v": ("x", orbit.size * j), "n": ("y", orbit.size * j), "o": ("b", size * j)}
            for j in range(1, 1 + orbit.vectors)
        )
        return [
            Call(project),
            Call(Routine.of("leave", "The system's state.", updates)),
            *(Call(lower, each) for each in views),
        ]

    def after(self) -> Updates:
        """The registers."""
        start, end = self.start, self.end
        apocentre = below(0, inner(start.u, start.w)) & at_most(inner(end.u, end.w), 0)
        updates = {own: slot("b", k) for k, own in self.kept.items()} | {
            CENTRE: _NEAREST,
            _FRESH: _RENEW,
            SLOWEST: choose(apocentre, _PERIOD, slowest_after(_PERIOD, _ELAPSED)),
            _PASSING: choose(below(_PERIOD, PASSAGE * SLOWEST), 1, 0),
        }
        angle = self.change.angle(end.time)
        updates[ANGLE] = angle - math.tau * apply("floor", angle / math.tau + 0.5)
        if self.orbit.vectors:
            updates[_WAITING] = _WAIT
        return {target: choose(below(0, TAKEN), value, target) for target, value in updates.items()}


class _RegularOutput(DenseOutput):
    """Hermite's interpolation of the regular variables, in s."""

    def update(self, now: Moment) -> Updates:
        return {}

    def polynomials(self, end: Moment) -> list[Polynomial]:
        change = _transformation(self.equations)
        ends = []
        for z in (_at(change, "a"), _at(change, "b")):
            orders = [z.flat, change.field(z).flat]
            motion = dict(zip(*orders, strict=True))
            while len(orders) <= self.derivatives:
                orders.append(tangent(orders[-1], motion))
            ends.append(zip(*orders, strict=True))
        return [hermite(before, after, _SPAN) for before, after in zip(*ends, strict=True)]

    def state_and_time(self, end: Moment, values: list[Node], share: Node) -> tuple[list[Node], Node]:
        change = _transformation(self.equations)
        z = change.split(values)
        return change.physical(z), z.time
