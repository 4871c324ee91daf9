"""Levi-Civita's variables in the plane, and Kustaanheimo and Stiefel's in space, about one point mass.

With d = L(u) u, r = |u|², dt = r ds and h = μ/r - v²/2, a particle under a perturbation F obeys

    u'' = -h u / 2 + r Lᵀ(u) F / 2,    h' = dμ/dt - r v·F,    t' = r,

which a collision leaves regular: Stiefel and Scheifele (1971), Linear and Regular Celestial Mechanics.

They belong to axes that do not rotate, in which Coriolis's force is gone and u is nearly a pure wave.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from gpu_sali.codegen.routine import register
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.outcomes import first_of
from gpu_sali.equations.point_masses import Particle, PointMass, agree
from gpu_sali.equations.symbols import CLOCK, NOW
from gpu_sali.formulas.calculus import jacobian, tangent
from gpu_sali.formulas.graph import (
    ONE,
    ZERO,
    Node,
    Operand,
    apply,
    as_node,
    below,
    choose,
    equal,
    greatest,
    total,
)
from gpu_sali.formulas.traversal import depends, substitute
from gpu_sali.systems.model import Rotation

#: The number of the point mass that the variables are about.
CENTRE = register("CENTRE")
#: How far the system's own axes have turned.
ANGLE = register("FRAME_ANGLE")
Vector = Sequence[Node]


def inner(first: Iterable[Node], second: Iterable[Node]) -> Node:
    """The scalar product."""
    return total(a * b for a, b in zip(first, second, strict=True))


def _plus(first: Vector, second: Vector, factor: Operand = 1) -> list[Node]:
    return [a + factor * b for a, b in zip(first, second, strict=True)]


def _matrix(u: Vector) -> list[Vector]:
    if len(u) == 2:
        return [[u[0], -u[1]], [u[1], u[0]]]
    return [[u[0], -u[1], -u[2], u[3]], [u[1], u[0], -u[3], -u[2]], [u[2], u[3], u[0], u[1]]]


def _down(u: Vector, vector: Vector) -> list[Node]:
    """L(u) times a vector."""
    return [inner(row, vector) for row in _matrix(u)]


def _up(u: Vector, vector: Vector) -> list[Node]:
    """Its transpose times one."""
    return [inner(column, vector) for column in zip(*_matrix(u), strict=True)]


def _offset(u: Vector) -> list[Node]:
    """L(u) u, in fewer products."""
    if len(u) == 2:
        return [u[0] * u[0] - u[1] * u[1], 2 * (u[0] * u[1])]
    first = (u[0] * u[0] + u[3] * u[3]) - (u[1] * u[1] + u[2] * u[2])
    return [first, 2 * (u[0] * u[1] - u[2] * u[3]), 2 * (u[0] * u[2] + u[1] * u[3])]


def _root(d: Vector, r: Node) -> list[Node]:
    """A u of the offset d, in the form that subtracts no near-equal numbers."""
    square = (r + abs(d[0])) / 2
    large = square * square**-0.5
    rest = [each * square**-0.5 / 2 for each in d[1:]]
    right = [large, *rest, ZERO]
    left = [rest[0], large, ZERO, rest[-1]]
    return [choose(below(d[0], 0), b, a) for a, b in zip(right, left, strict=False)][: 2 * len(d) - 2]


class Regular(NamedTuple):
    """The variables, or a deviation of them. `time` counts from the start of the step."""

    u: Vector
    w: Vector
    h: Node
    time: Node
    #: The system's other variables.
    others: Vector

    @property
    def flat(self) -> list[Node]:
        """All of them in a row."""
        return [*self.u, *self.w, self.h, self.time, *self.others]

    @property
    def r(self) -> Node:
        """The distance from the centre."""
        return inner(self.u, self.u)


class Transformation:
    """Between a system's own variables and the regular ones about the point mass `CENTRE`. w is u'."""

    def __init__(self, equations: Equations, particle: Particle) -> None:
        self.equations = equations
        self.particle = particle
        self.state = equations.model.state
        self.others = [each for each in self.state if each not in (*particle.position, *particle.momenta)]
        self.width = 2 * len(particle.position) - 2
        self.size = 2 * self.width + 2 + len(self.others)
        self.mass = self._of_centre([each.mass for each in particle.masses])
        self.centre = list(map(self._of_centre, zip(*(each.centre for each in particle.masses), strict=True)))
        self.drift = tangent(self.centre, {NOW: ONE})
        #: The perturbation's derivative by the velocity.
        self.coupling = jacobian(particle.perturbation, particle.speeds)
        self.frame = self._frame()

    def _frame(self) -> Rotation | None:
        """That of a force 2Ω × v. A magnetic one has Larmor's."""
        rows = self.coupling
        places = range(len(self.coupling))
        filled = [(i, j) for i in places for j in places if rows[i][j] is not ZERO]
        if len(filled) != 2 or set(self.drift) != {ZERO}:
            return None
        i, j = filled[0]
        steady = not depends([rows[i][j]], [*self.state, *self.particle.speeds, NOW])
        return (
            Rotation(i, j, rows[i][j] / 2) if i != j and steady and agree(rows[i][j], -rows[j][i]) else None
        )

    def angle(self, time: Node) -> Node:
        """`ANGLE`, that long into the step."""
        return ANGLE + self.frame.rate * time if self.frame else ZERO

    def _turned(self, vector: Vector, time: Node, sense: int = 1) -> list[Node]:
        """A vector on the system's axes; or with `sense` = -1, back on the fixed ones."""
        found = list(vector)
        if frame := self.frame:
            sine = sense * apply("sin", self.angle(time))
            cosine = apply("cos", self.angle(time))
            a, b = vector[frame.first], vector[frame.second]
            found[frame.first] = cosine * a + sine * b
            found[frame.second] = cosine * b - sine * a
        return found

    def _carried(self, d: Vector) -> list[Node]:
        """The velocity that the system sees in a point which rests on the fixed axes."""
        found = [ZERO] * len(d)
        if frame := self.frame:
            found[frame.first] = frame.rate * d[frame.second]
            found[frame.second] = -frame.rate * d[frame.first]
        return found

    def _fixed(self, d: Vector, v: Vector) -> tuple[list[Node], list[Node]]:
        """An offset and its velocity, on the fixed axes."""
        return self._turned(d, ZERO, -1), self._turned(_plus(v, self._carried(d), -1), ZERO, -1)

    def split(self, flat: Vector) -> Regular:
        """The inverse of `Regular.flat`."""
        n = self.width
        return Regular(flat[:n], flat[n : 2 * n], flat[2 * n], flat[2 * n + 1], flat[2 * n + 2 :])

    @staticmethod
    def _of_centre(values: Vector) -> Node:
        return first_of([(below(CENTRE, k + 0.5), each) for k, each in enumerate(values[:-1])], values[-1])

    @cached_property
    def _remote(self) -> list[PointMass]:
        """The other point masses, and the centre as seen from each. The last takes the centre's place."""
        masses = self.particle.masses
        found = []
        for k in range(len(masses) - 1):
            pairs = [(own, masses[-1 if j == k else k]) for j, own in enumerate(masses)]
            ways = [[a - b for a, b in zip(own.centre, other.centre, strict=True)] for own, other in pairs]
            mass = self._of_centre([other.mass for _, other in pairs])
            found.append(PointMass(mass, list(map(self._of_centre, zip(*ways, strict=True)))))
        return found

    def _meaning(self, z: Regular) -> dict[Node, Node]:
        """The position, the velocity's symbols, the other variables and the time."""
        d = self._turned(_offset(z.u), z.time)
        v = self._turned([each * (2 * z.r**-1) for each in _down(z.u, z.w)], z.time)
        position = _plus(self.centre, d)
        speeds = _plus(self.drift, _plus(v, self._carried(d)))
        symbols = [*self.particle.position, *self.particle.speeds, *self.others]
        now = {NOW: CLOCK + z.time}
        # Only the centre's own formulas hold the time, and no variable.
        return dict(zip(symbols, [*substitute([*position, *speeds], now), *z.others], strict=True)) | now

    def physical(self, z: Regular) -> list[Node]:
        """The system's state."""
        return substitute([self.particle.momenta.get(each, each) for each in self.state], self._meaning(z))

    def regular(self, clock: Node = CLOCK) -> Regular:
        """The variables of the system's state."""
        particle = self.particle
        d, v = self._fixed(
            _plus(particle.position, self.centre, -1), _plus(particle.velocity, self.drift, -1)
        )
        inverse = inner(d, d) ** -0.5
        u = _root(d, inner(d, d) * inverse)
        h = self.mass * inverse - inner(v, v) / 2
        flat = Regular(u, [each / 2 for each in _up(u, v)], h, ZERO, self.others).flat
        return self.split(substitute(flat, {NOW: clock}))

    def lift(self, z: Regular, deviation: Vector) -> Regular:
        """A deviation of the system's state at one time, in these variables. It keeps 2|w|² + h r, or μ."""
        particle = self.particle
        along = dict(zip(self.state, deviation, strict=True))
        dv = substitute(tangent(particle.velocity, along), {NOW: CLOCK})
        dd, dv = self._fixed([along[each] for each in particle.position], dv)
        du = [each * (z.r**-1 / 2) for each in _up(z.u, dd)]
        dw = _plus([each * z.r**-1 for each in _up(du, _down(z.u, z.w))], _up(z.u, dv), 0.5)
        dh = -(4 * inner(z.w, dw) + 2 * z.h * inner(z.u, du)) * z.r**-1
        return Regular(du, dw, dh, ZERO, [along[each] for each in self.others])

    def lower(self, z: Regular, deviation: Regular) -> list[Node]:
        """A deviation at one s as one of the system's state at one time. `z` must be symbols."""
        lag = deviation.time * z.r**-1
        moved = [own - slope * lag for own, slope in zip(deviation.flat, self.field(z).flat, strict=True)]
        along = {each: own for each, own in zip(z.flat, moved, strict=True) if each is not z.time}
        return tangent(self.physical(z), along)

    @cached_property
    def _force(self) -> tuple[list[Node], list[list[Node]]]:
        """On the system's axes: the perturbation, and apart any part that is linear in the velocity."""
        particle, rows = self.particle, self.coupling
        force = _plus(particle.perturbation, tangent(self.drift, {NOW: ONE}), -1)
        if depends((each for row in rows for each in row), particle.speeds):
            return force, []
        force = substitute(force, dict(zip(particle.speeds, self.drift, strict=True)))
        if not self.frame:
            return force, rows
        force = _plus(force, self._carried(self._carried(_plus(particle.position, self.centre, -1))))
        at_centre = substitute(force, dict(zip(particle.position, self.centre, strict=True)))
        return [b if agree(a, b) else a for a, b in zip(force, at_centre, strict=True)], []

    def field(self, z: Regular) -> Regular:
        """The derivatives by s."""
        particle = self.particle
        meaning = self._meaning(z)
        r = z.r
        flux = _down(z.u, z.w)
        force, rows = self._force
        force = self._turned(substitute(force, meaning), z.time, -1)
        for remote in self._remote:
            mass, *way = substitute([remote.mass, *remote.centre], {NOW: meaning[NOW]})
            d = _plus(self._turned(way, z.time, -1), _offset(z.u))
            force = _plus(force, d, -mass * inner(d, d) ** -1.5)
        moment = [(r / 2) * each for each in force]
        power = -2 * inner(flux, force)
        if rows:  # this part needs r v, which takes no division
            linear = [inner(substitute(row, meaning), flux) for row in rows]
            moment = _plus(moment, linear)
            power = power - 4 * inner(flux, linear) * r**-1
        growth, *others = substitute(
            [
                *tangent([self.mass], {NOW: ONE}),
                *substitute([self.equations.rhs[self.state.index(x)] for x in self.others], particle.momenta),
            ],
            meaning,
        )
        pull = [own - (z.h / 2) * each for own, each in zip(_up(z.u, moment), z.u, strict=True)]
        return Regular(z.w, pull, power + growth, r, [r * each for each in others])

    def squares(self, state: Vector, clock: Node) -> list[Node]:
        """The squared distance of a state from each point mass."""
        position = [state[self.state.index(each)] for each in self.particle.position]
        centres = (substitute(each.centre, {NOW: clock}) for each in self.particle.masses)
        return [total((x - c) ** 2 for x, c in zip(position, centre, strict=True)) for centre in centres]

    def strongest(self, state: Vector, clock: Node) -> tuple[Node, Node]:
        """The number of the point mass with the greatest tide |μ|/r³, and that tide."""
        masses = substitute([each.mass for each in self.particle.masses], {NOW: clock})
        tides = [
            abs(mass) * each**-1.5 for mass, each in zip(masses, self.squares(state, clock), strict=True)
        ]
        most = greatest(*tides)
        return first_of(
            [(equal(each, most), k) for k, each in enumerate(tides[:-1])], len(tides) - 1
        ), as_node(most)
