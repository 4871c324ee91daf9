"""A second solution of an orbit and of its Jacobian M, by SciPy.

Between events, x' = f(t, x) and M' = (∂f/∂x) M. At an event with the function g and the reset R, where the
right-hand side changes from f to F, M is multiplied by the saltation matrix

    S = ∂R/∂x + (F - (∂R/∂x) f) ∇gᵀ / (∇g·f).

A case's events do not depend on t. Those that coincide are applied one after another.

The orbit's sensitivity is found by following it again with noise: errors of a given relative size, which are
put into the state and into M at even intervals. Times here are on a clock that starts at 0 and always rises.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853, LSODA, OdeSolution
from scipy.optimize import brentq

#: SciPy's relative tolerance. A noisy solution need be no better than a small share of its noise.
TOLERANCE = 1e-12
_SHARE_OF_NOISE = 1e-3
#: Under this share of its size so far, a variable's error is absolute.
_ABSOLUTE = 0.01
#: How far a variable that keeps its sign may fall with all its digits; and its row of M, within one leg.
_ANY_DECAY = 1e-100
_DECAY_IN_A_LEG = 1e-10
#: A function's changes of sign are looked for at so many points of each step.
LOOKS_IN_A_STEP = 8
#: A phase of a flow is followed in so many legs. Noise is added at the start of each.
_LEGS = 4
#: A flow that outlasts its fastest decay so many times is stiff, and gets an implicit method.
_STIFF = 3000
#: Past these the second solution would take minutes, and the case is skipped.
_MOST_STEPS = 60_000
_MOST_EVENTS = 2000
#: The share of a map's noise, of 100 roundings, that its time gets. A phase ωt holds the roundings of ω and
#: of the product, whose root mean square is 0.3 epsilon. This is ten times that, since the noisy runs of
#: `allowances.py` are sure of a sensitivity only to a factor of ten.
_NOISE_IN_TIME = 0.03
#: Events whose times differ by under this share of a step coincide.
_COINCIDENT = 1e-9


class GaveUp(Exception):
    """There is no second solution. The message says why, in a few words."""


class Arc(NamedTuple):
    """A smooth stretch of a flow's orbit."""

    #: The ends of its steps, and the state and M between them.
    clocks: np.ndarray
    dense: OdeSolution
    branches: list
    #: ln of the factor that has been taken out of M.
    growth: float
    #: Whether an event comes before it.
    after_event: bool


@dataclass
class Path:
    """What an orbit did after its transient."""

    #: For a flow, its arcs. For a map, the start and each iterate: the state, M, and ln of M's factor.
    arcs: list = field(default_factory=list)
    iterates: list = field(default_factory=list)
    #: Where and when it ended, and the number of its exit if it took one.
    state: np.ndarray = None
    clock: float = 0.0
    exit: int | None = None
    #: M at the end is e^growth times `jacobian`.
    jacobian: np.ndarray = None
    growth: float = 0.0
    #: The greatest size of each variable so far, with the transient.
    sizes: np.ndarray = None


def solve(equations, orbit, noise=0.0, seed=0):
    follower = _Flow if equations.is_flow else _Map
    try:
        return follower(equations, orbit, noise, seed).follow()
    except OverflowError:
        raise GaveUp("out of float64's range") from None


def look_points(clocks):
    """Points that divide each step evenly."""
    shares = np.arange(LOOKS_IN_A_STEP) / LOOKS_IN_A_STEP
    inner = clocks[:-1, None] + np.diff(clocks)[:, None] * shares
    return np.append(inner, clocks[-1])


def root(function, low, high):
    """Where a function changes its sign. If rounding hides the change, it is at one of the ends."""
    at_low, at_high = function(low), function(high)
    if not at_low * at_high < 0:
        return low if abs(at_low) <= abs(at_high) else high
    return brentq(function, low, high, xtol=1e-300, rtol=4 * np.finfo(float).eps, maxiter=500, disp=False)


class _Follower:
    def __init__(self, equations, orbit, noise, seed):
        self.equations = equations
        self.orbit = orbit
        self.noise = noise
        #: The relative error of the time that the formulas now see.
        self.time_error = 0.0
        self.tolerance = max(TOLERANCE, _SHARE_OF_NOISE * noise)
        self.random = np.random.default_rng(seed)
        (self.random_for_time,) = self.random.spawn(1)
        self.size = len(equations.state)
        sizes = np.where(orbit.state == 0, np.abs(orbit.state).max(), np.abs(orbit.state))
        self.path = Path(state=equations.wrapped(orbit.state), sizes=sizes)
        self.branches = [0.0] * len(equations.branches)
        self.rates = tuple(equations.rates)
        self.derivatives = equations.jacobian(self.rates)
        # A variable that is a factor of its own rate cannot change sign, and its error counts against its
        # present value. Any other's counts against its greatest so far.
        pairs = zip(equations.state, equations.rates, strict=True)
        self.keeps_sign = np.array([rate.subs(variable, 0) == 0 for variable, rate in pairs])

    def at_end(self, formulas):
        """Some formulas, where the orbit now is."""
        function = self.equations.compiled(formulas, "math")
        t = self.orbit.t(self.path.clock) * (1 + self.time_error)
        return np.array(function(t, self.path.state.tolist(), self.orbit.parameters, self.branches), float)

    def matrix(self, derivatives):
        return self.at_end(derivatives).reshape(-1, self.size)

    def take_branches(self):
        self.branches = np.sign(self.at_end(tuple(self.equations.switches.values()))).tolist()

    def take_exit(self):
        """End the orbit if one of its exits holds."""
        for event in self.equations.events:
            if event.exit is not None and self.path.exit is None and self.at_end(event.function) > 0:
                self.path.exit = event.exit

    def add_noise(self):
        path = self.path
        sizes = np.where(self.keeps_sign, np.abs(path.state), path.sizes)
        path.state = path.state + self.noise * sizes * self.random.choice([-1, 1], self.size)
        if path.jacobian is not None:
            sizes = np.where(sizes == 0, path.sizes, sizes)  # a population may be exactly 0
            errors = self.noise * self.random.choice([-1, 1], (self.size, self.size))
            path.jacobian = path.jacobian + (errors * np.outer(sizes, 1 / sizes)) @ path.jacobian

    def renormalise(self):
        if self.path.jacobian is not None:
            factor = np.abs(self.path.jacobian * np.outer(1 / self.path.sizes, self.path.sizes)).max()
            self.path.jacobian = self.path.jacobian / factor
            self.path.growth += np.log(factor)


class _Map(_Follower):
    def follow(self):
        path = self.path
        self.take_exit()
        while path.exit is None:
            if path.clock == self.orbit.transient:
                path.jacobian = np.eye(self.size)
            if path.jacobian is not None:
                path.iterates.append((path.state, path.jacobian, path.growth))
            if path.clock == self.orbit.transient + self.orbit.time:
                return path
            self.iterate()
        if path.jacobian is not None:
            path.iterates.append((path.state, path.jacobian, path.growth))
        return path

    def iterate(self):
        path = self.path
        self.add_noise()
        self.take_branches()
        self.time_error = _NOISE_IN_TIME * self.noise * self.random_for_time.choice([-1, 1])
        if path.jacobian is not None:
            path.jacobian = self.matrix(self.derivatives) @ path.jacobian
        path.state = self.equations.wrapped(self.at_end(self.rates))
        self.time_error = 0.0
        path.clock += 1
        path.sizes = np.maximum(path.sizes, np.abs(path.state))
        self.renormalise()
        self.take_exit()


class _Flow(_Follower):
    def follow(self):
        self.steps = 0
        self.events = 0
        self.after_event = False
        self.take_branches()
        self.take_exit()
        length = self.orbit.transient + abs(self.orbit.time)
        fastest_decay = -np.linalg.eigvals(self.matrix(self.derivatives)).real.min()
        self.method = LSODA if fastest_decay * length > _STIFF else DOP853

        if self.orbit.transient:
            self.follow_phase(self.orbit.transient)
        if self.path.exit is None:
            self.path.jacobian = np.eye(self.size)
            self.follow_phase(length)
        return self.path

    def follow_phase(self, end):
        for leg_end in np.linspace(self.path.clock, end, _LEGS + 1)[1:]:
            if self.path.exit is None:
                self.add_noise()
                self.take_branches()
            while self.path.exit is None and self.path.clock < leg_end:
                self.follow_arc(leg_end)

    def solver(self, end):
        """SciPy's solver for the state, and for M once the transient is over."""
        path, orbit, size = self.path, self.orbit, self.size
        branches = self.branches
        first = path.state
        formulas = self.rates
        # Errors are absolute under a small share of these: for x_i its size s_i, and for M_ij the ratio
        # s_i/s_j.
        # A variable that keeps its sign may fall by many decades, and so may its row of M.
        floor = np.where(self.keeps_sign, _ANY_DECAY, 1) * path.sizes
        if path.jacobian is not None:
            first = np.append(first, path.jacobian)
            formulas += self.derivatives
            may_decay = self.keeps_sign & (path.state != 0)  # one that is exactly 0 has no size of its own
            rows = np.where(may_decay, _DECAY_IN_A_LEG * np.abs(path.state), path.sizes)
            floor = np.append(floor, np.outer(rows, 1 / path.sizes))
        function = self.equations.compiled(formulas, "math")

        def rates(clock, y):
            found = np.array(function(orbit.t(clock), y[:size].tolist(), orbit.parameters, branches))
            if len(y) > size:
                found[size:] = (found[size:].reshape(size, size) @ y[size:].reshape(size, size)).ravel()
            return orbit.direction * found

        return self.method(
            rates, path.clock, first, end, rtol=self.tolerance, atol=_ABSOLUTE * self.tolerance * floor
        )

    def follow_arc(self, end):
        """Go on to `end`, or to the first event and through it."""
        path = self.path
        self.renormalise()
        solver = self.solver(end)
        clocks = [path.clock]
        pieces = []
        due = []
        while solver.status == "running" and not due:
            self.steps += 1
            if solver.step() or self.steps > _MOST_STEPS:
                raise GaveUp("SciPy needs too many steps")
            if solver.t == solver.t_old:
                raise GaveUp("SciPy's steps vanish")
            pieces.append(solver.dense_output())
            clock, due = self.first_events(pieces[-1])
            clocks.append(clock)
            path.sizes = np.maximum(path.sizes, np.abs(pieces[-1](clock)[: self.size]))
        if clocks[-1] <= clocks[-2]:
            raise GaveUp("events pile up")

        last = pieces[-1](clocks[-1])
        path.clock = clocks[-1]
        path.state = last[: self.size]
        if path.jacobian is not None:
            path.jacobian = last[self.size :].reshape(self.size, self.size)
            arc = Arc(
                np.array(clocks), OdeSolution(clocks, pieces), self.branches, path.growth, self.after_event
            )
            path.arcs.append(arc)
        self.after_event = bool(due)
        for event in due:
            self.apply(event)

    def first_events(self, piece):
        """When the first event of a step is, and all that fall then. With none, the step's end."""
        if not self.equations.events:
            return piece.t, []

        clocks = np.linspace(piece.t_old, piece.t, LOOKS_IN_A_STEP + 1)
        states = piece(clocks)
        onsets = [
            (self.onset(event.function, piece, clocks, states), event) for event in self.equations.events
        ]
        found = [(clock, event) for clock, event in onsets if clock is not None]
        first = min((clock for clock, _ in found), default=piece.t)
        return first, [
            event for clock, event in found if clock - first <= _COINCIDENT * (piece.t - piece.t_old)
        ]

    def onset(self, formula, piece, clocks, states):
        """When a formula first rises through 0 within a step, if it does.

        It is looked at at its turning points too, since an orbit may only graze the surface.
        """

        def value(formula, clock, state=None):
            state = (piece(clock) if state is None else state)[: self.size]
            found = self.equations.compiled(formula)(
                self.orbit.t(clock), state, self.orbit.parameters, self.branches
            )
            return found + np.zeros(np.shape(clock))

        slope = self.equations.slope(formula)
        rising = value(slope, clocks, states) > 0
        for k in np.flatnonzero(rising[:-1] != rising[1:])[::-1]:
            clocks = np.insert(clocks, k + 1, root(partial(value, slope), *clocks[k : k + 2]))
            states = None
        margins = value(formula, clocks, states)
        rises = np.flatnonzero((margins[:-1] <= 0) & (margins[1:] > 0))
        return root(partial(value, formula), *clocks[rises[0] : rises[0] + 2]) if len(rises) else None

    def apply(self, event):
        path = self.path
        self.events += 1
        if self.events > _MOST_EVENTS:
            raise GaveUp("events pile up")
        if event.exit is not None:
            path.exit = event.exit if path.exit is None else path.exit
            return

        before = self.at_end(self.rates)
        (normal,) = self.matrix(self.equations.jacobian((event.function,)))
        if event.reset is None:
            reset = np.eye(self.size)
            self.branches = list(self.branches)
            self.branches[event.branch] *= -1
        else:
            reset = self.matrix(self.equations.jacobian(tuple(event.reset)))
            path.state = self.at_end(tuple(event.reset))
            self.take_branches()
            self.take_exit()
        after = self.at_end(self.rates)
        if path.jacobian is not None:
            saltation = reset + np.outer(after - reset @ before, normal) / (normal @ before)
            path.jacobian = saltation @ path.jacobian
