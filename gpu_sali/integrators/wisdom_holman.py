"""Wisdom and Holman's splitting for `planets`: drifts along Kepler orbits, and kicks from the other planets.

The scheme is ABA(8,6,4) of Blanes and others (2013), Appl. Numer. Math. 68, 58. For planets of mass ε its
error is ε h^8 + ε² h^6 + ε³ h^4. Differences of a step's seven kicks show how well it resolves them, for a
body with no mass too. Each orbit's step is cut until it does, and never grows again. So an ordered orbit soon
has a fixed step, which keeps the method symplectic.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpu_sali.codegen.procedure import Call, Loop, Statement
from gpu_sali.codegen.routine import Routine, Updates, register, slot
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.outcomes import Failure
from gpu_sali.equations.regular_variables import Vector, inner
from gpu_sali.equations.symbols import DURATION, NEXT, STEP, TAKEN, TOLERANCE
from gpu_sali.equations.variational import cheapest, state_and_vector, tangent_forms
from gpu_sali.formulas.graph import (
    INFINITY,
    ZERO,
    Level,
    Node,
    any_of,
    below,
    choose,
    greatest,
    least,
    number,
    symbol,
    total,
)
from gpu_sali.integrators.base import INTEGRATORS, Integrator, Orbit, Step, copying
from gpu_sali.integrators.controller import LONGEST_STEP
from gpu_sali.integrators.kepler_drift import drift
from gpu_sali.integrators.norm import RelativeNorm, log2
from gpu_sali.integrators.runge_kutta import guarded_logarithm
from gpu_sali.systems.model import Model
from gpu_sali.systems.planets import Planets

#: Each drift's and kick's share of the step, up to the middle. The scheme is a palindrome.
_FIRST_DRIFTS = (0.07113342649822312, 0.2411534279566401, 0.5214117617728148, -0.33369861622767801)
_FIRST_KICKS = (0.18308368747219722, 0.31078285989857487, -0.0265646185119588, 0.06539614228237342)
_DRIFTS = _FIRST_DRIFTS + _FIRST_DRIFTS[::-1]
_KICKS = _FIRST_KICKS + _FIRST_KICKS[-2::-1]
#: The relative error of the kicks' sum, over the square of their relative fourth difference. A convention,
#: which trades steps against orbits that are redone.
_OF_DIFFERENCE = 1e-3
#: The angle that a planet may turn through in a step at its pericentre, as the dense output asks; and
#: that of the first step, which leaves room for the eccentricity to change.
_MOST_ANGLE, _FIRST_ANGLE = 1.2, 1.0
#: A step that the user gave fails if it gets a kick wrong by this share, or a drift by the second.
#: Conventions, which trade failed orbits against inaccurate ones.
_WRONG_KICK, _WRONG_DRIFT = 1.5e-2, 1e-5
_SHARE, *_WEIGHTS = (symbol(name, Level.RUN) for name in ("share of the step", "fourth", "fifth"))
_UNRESOLVED = register("UNRESOLVED")


def _differences() -> list[list[float]]:
    """The weights of the kicks in their fourth and their fifth divided difference.

    Earlier kicks leave a kick's place off the orbit, by a known pattern, to which both are blind.
    """
    times = np.cumsum(_DRIFTS[:-1])
    pattern = np.tril(times[:, None] - times, -1) @ _KICKS
    conditions = np.vstack([np.vander(times - 0.5, 6, increasing=True).T, pattern])
    return [np.linalg.solve(conditions, np.eye(7)[order]).tolist() for order in (4, 5)]


@dataclass(frozen=True, kw_only=True)
class WisdomHolman(Integrator):
    """Scratch holds each planet's `mu`, the `difference` and the `impulse` of its kicks, and `missed`."""

    adaptive = True
    symplectic = True
    steady = True

    def refusal(self, model: Model) -> str | None:
        return None if isinstance(model.system, Planets) else "the built-in system 'planets'"

    def at_fixed_step(self) -> Integrator:
        return _Fixed(name=self.name, order=self.order, samples=self.samples)

    def step(self, orbit: Orbit) -> Step:
        statements, masses = self.moves(orbit)
        kicks, drifts = _errors(orbit, masses)
        squares = slot("errors", 0)
        state = orbit.equations.model.state
        half = orbit.size // 2
        rate = greatest(
            *(
                _pericentre_rate(state[k : k + 3], state[half + k : half + k + 3], masses[k // 3])
                for k in range(0, half, 3)
            )
        )
        # A step over that angle counts as an error past the tolerance.
        turned = TOLERANCE**2 * (TAKEN * rate / _MOST_ANGLE) ** 16
        estimate = Routine.of("estimate", "The step's error.", {squares: total([*kicks, drifts, turned])})
        first = least(LONGEST_STEP, DURATION, _FIRST_ANGLE * rate**-1)
        errors = (guarded_logarithm(squares, log2(squares)), -INFINITY)
        return Step([*statements, Call(estimate)], errors, {NEXT: first}, norm=RelativeNorm(orbit.equations))

    def moves(self, orbit: Orbit) -> tuple[list[Statement], list[Node]]:
        """The statements of a step, and the mass that each planet circles."""
        clear, drifting, kicking, masses = _routines(orbit.equations, orbit.uneven_steps)
        array = "y" if orbit.uneven_steps else "x"
        drifting = orbit.sweeping(drifting)
        kicking = orbit.sweeping(kicking)
        views = [orbit.views(array, 3 * i) | {"mu": ("mu", i)} for i in range(len(masses))]
        iterations = [
            [Call(drifting, each, ((_SHARE, number(share)),)) for each in views] for share in _DRIFTS
        ]
        for calls, *numbers in zip(iterations, _KICKS, *_differences(), strict=False):
            given = tuple(zip((_SHARE, *_WEIGHTS), map(number, numbers), strict=True))
            calls.append(Call(kicking, orbit.views(array), given))
        return [*[copying(orbit)] * orbit.uneven_steps, Call(clear), Loop(iterations)], masses


class _Fixed(WisdomHolman):
    """With the user's step, an orbit that it cannot resolve fails."""

    adaptive = False

    def step(self, orbit: Orbit) -> Step:
        statements, masses = self.moves(orbit)
        kicks, drifts = _errors(orbit, masses)
        wrong = [
            below(TOLERANCE**2, error) & below(_WRONG_KICK, _wrongness(orbit, i))
            for i, error in enumerate(kicks)
        ]
        failed = any_of([*wrong, ~below(drifts, _WRONG_DRIFT**2)]) & below(
            0, TAKEN if orbit.uneven_steps else STEP
        )
        after = {_UNRESOLVED: choose(failed, 1, 0)}
        failures = [(below(0, _UNRESOLVED), Failure.UNRESOLVED)]
        return Step(statements, None, {_UNRESOLVED: ZERO}, after, failures=failures)


def _pericentre_rate(q: Vector, v: Vector, mu: Node) -> Node:
    """The angular speed there: μ² (1 + e)² / L³."""
    spin = inner(q, q) * inner(v, v) - inner(q, v) ** 2
    e = abs(1 + spin * (inner(v, v) - 2 * mu * inner(q, q) ** -0.5) / mu**2) ** 0.5
    return (mu * (1 + e)) ** 2 * spin**-1.5


def _difference(planet: int) -> list[Node]:
    return [slot("difference", 6 * planet + k) for k in range(6)]


def _wrongness(orbit: Orbit, planet: int) -> Node:
    """The relative error of the sum of a planet's kicks."""
    return (
        _OF_DIFFERENCE * inner(*[_difference(planet)] * 2) / (slot("impulse", planet) + orbit.equations.tiny)
    )


def _errors(orbit: Orbit, masses: list[Node]) -> tuple[list[Node], Node]:
    """The squared error of each planet's kicks, relative to its circular speed; and that of the drifts."""
    state = orbit.equations.model.state
    length = TAKEN if orbit.uneven_steps else STEP
    radii = [inner(*[state[3 * i : 3 * i + 3]] * 2) ** 0.5 for i in range(len(masses))]
    kicks = [
        (length * _wrongness(orbit, i)) ** 2 * slot("impulse", i) * radii[i] / mu
        for i, mu in enumerate(masses)
    ]
    return kicks, slot("missed", 0)


@lru_cache(maxsize=1)
def _routines(equations: Equations, uneven_steps: bool) -> tuple[Routine, Routine, Routine, list[Node]]:
    model = equations.model
    time = equations.direction * _SHARE * (TAKEN if uneven_steps else STEP)
    half = model.dimension // 2
    planets = range(1, 1 + model.dimension // 6)
    masses = equations.at([model.formula(f"mass_{i}", "a mass") for i in planets], 0)
    pulls = equations.at([model.formula(f"kick_{c}{i}", "a kick") for i in planets for c in "xyz"], 0)
    missed = slot("missed", 0)
    sums = Updates()
    for i in range(len(masses)):
        own = pulls[3 * i : 3 * i + 3]
        terms = (weight * pull for weight in _WEIGHTS for pull in own)
        sums |= {each: each + term for each, term in zip(_difference(i), terms, strict=True)}
        sums[slot("impulse", i)] = slot("impulse", i) + abs(_SHARE) * inner(own, own)
    zeros = dict.fromkeys([missed, *sums], ZERO) | {slot("mu", i): each for i, each in enumerate(masses)}
    state, vector = state_and_vector(model.dimension)
    own, deviation = ([*each[:3], *each[half : half + 3]] for each in (state, vector))
    found = drift(own, deviation, slot("mu", 0), time)
    moved = dict(zip([*own, *deviation], [*found.state, *found.vector], strict=True))
    velocities = [*state[half:], *vector[half:]]
    forms = []
    for form in tangent_forms(pulls, model.dimension):
        accelerations = [*pulls, *map(total, form)]
        kicked = {each: each + time * pull for each, pull in zip(velocities, accelerations, strict=True)}
        forms.append(kicked | sums)
    return (
        Routine.of("clear", "Begin the sums of a step.", zeros),
        Routine.of("drift", "Move a planet along its conic.", moved | {missed: missed + found.error}),
        cheapest("kick", "Change the velocities.", forms),
        masses,
    )


INTEGRATORS.add(WisdomHolman(name="wisdom-holman", order=4, error_order=9, rank=4, samples=3))
