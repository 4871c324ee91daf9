"""How an orbit moves at its end, which may explain the growth of its vectors or their lack of it.

Exponential growth is not chaos in a linear system, at a rest on a saddle, or in a runaway. And an orbit whose
deviation vector has come to a stand needs no more oscillations to show that it is ordered.

A quantity is *at rest* if a whole run at its last speed would move it by a small share of what it has moved.
"""

from dataclasses import replace

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import TOLERANCE
from gpu_sali.formulas.calculus import term_sizes
from gpu_sali.formulas.graph import ALWAYS, NEVER, ZERO, Node, any_of, apply, choose, greatest, least, total
from gpu_sali.observers.noise import USUAL_ERROR
from gpu_sali.observers.peaks import SURE_GAIN
from gpu_sali.observers.triangle import first_vector

#: The share for a whole state or vector. An oscillation of phase ωT has the share ωT/2 or more, so this is a
#: convention with a wide margin, which trades wrong rests against late ones.
_AT_REST = 0.1
#: The share for one variable alone, which passes a turning point now and then. A moving orbit then counts as
#: resting once in 1e5 ωT. A convention.
_ONE_AT_REST = 1e-5
#: A vector points across a subspace if over this share of it lies outside. A convention: it is a hundred
#: roundings of float32, and a part that shrinks exponentially soon falls below it.
_ACROSS = 1e-5
#: A state is known to about so many tolerances, since a step's error is held only as a root mean square.
_STATE_ERROR = 10 * TOLERANCE
#: A runaway's state has grown a thousand times, or by e^7. With under `SURE_GAIN`, the start may merely have
#: been small. A convention, which trades wrong runaways against undecided orbits.
_SURELY_AWAY = 7
#: Two rates of growth are the same if they differ by under the first share; or by the second, for a runaway
#: that began late. Conventions, with the same trade.
_SAME_RATE = 0.1
_SAME_LATE_RATE = 0.25
#: The logarithm of a growth that has overflowed in float64.
_OVERFLOWED = 710

_FIRST_SQUARE = register("FIRST_SQUARE")


class Motion:
    """Its registers remember where the orbit began, and the greatest size of each population."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.model = equations.model
        self._starts = [register(f"START_{index}") for index in range(self.model.dimension)]
        self._greatest = {index: register(f"GREATEST_{index}") for index in equations.traits.populations}
        #: Where the orbit came from. For a map that is its very first iterate, before any transient: a start
        #: that goes straight to a fixed point, as the logistic map's x = 1 does, owes nothing to rounding.
        self._origins = self._starts
        if self.model.kind == "map":
            self._origins = [register(f"FIRST_ITERATE_{index}") for index in range(self.model.dimension)]

    def before_transient(self, start: Moment) -> Updates:
        """Its registers at the very start."""
        if start.is_flow:
            return {}
        image = self.equations.wrap(self.equations.at(self.model.rhs, start.clock))
        return {own: image[each] for own, each in zip(self._origins, self.model.state, strict=True)}

    def begin(self, start: Moment) -> Updates:
        """Its registers at the start."""
        state = self.model.state
        updates = dict(zip(self._starts, state, strict=True))
        updates[_FIRST_SQUARE] = start.inner_product(state, state)
        return updates | {own: abs(state[index]) for index, own in self._greatest.items()}

    def update(self, step: Moment) -> Updates:
        """Its registers after a step."""
        state = self.model.state
        return {own: greatest(own, abs(step.value(state[index]))) for index, own in self._greatest.items()}

    def other_causes(self, end: Moment, growth: Node) -> tuple[Node, Node]:
        """Whether something other than chaos explains the vectors' `growth`; and whether it may."""
        if self.model.linear:
            return ALWAYS, NEVER
        state = self.model.state
        first_speeds = self._speeds(replace(end, clock=ZERO), self._starts)
        first_speed_square = end.inner_product(first_speeds, first_speeds)
        # A start at the origin has no size. It is given the way that it goes while the vectors grow by e.
        folding_time = end.clock / least(abs(growth), _OVERFLOWED)
        first_square = choose(_FIRST_SQUARE > 0, _FIRST_SQUARE, first_speed_square * folding_time**2)
        state_growth = apply("log", end.inner_product(state, state) / first_square) / 2
        is_running = self._is_running_away(end, growth, state_growth) & (first_square > 0)

        is_recovery = self._is_a_recovery(growth)
        surely = (self._is_at_rest(end, growth) & ~is_recovery) | (is_running & (state_growth > _SURELY_AWAY))
        perhaps = (is_running & (state_growth > SURE_GAIN)) | is_recovery
        return surely, perhaps | self._is_a_departure(end, growth, first_speed_square)

    def _is_a_departure(self, end: Moment, growth: Node, first_speed_square: Node) -> Node:
        """Whether the vectors may have grown only as the speed has, as when an orbit leaves a saddle.

        In an autonomous flow the velocity is itself a deviation vector, and one that shows no chaos.
        """
        if not end.is_flow or not self.model.autonomous:
            return NEVER
        speeds = self._speeds(end, self.model.state)
        speed_growth = apply("log", end.inner_product(speeds, speeds) / first_speed_square) / 2
        return (speed_growth > SURE_GAIN) & (growth - speed_growth < SURE_GAIN) & (first_speed_square > 0)

    def _is_a_recovery(self, growth: Node) -> Node:
        """Whether the vectors may have grown only as a population has.

        A population's deviation keeps in proportion to it. So one that begins many decades down takes the
        vectors up with it, by as many.
        """
        if not self._greatest:
            return NEVER
        tiny = self.equations.tiny
        factors = [own / (abs(self._starts[index]) + tiny) for index, own in self._greatest.items()]
        return growth - apply("log", greatest(*factors, 1)) < SURE_GAIN

    def has_vector_at_rest(self, end: Moment) -> Node:
        """Whether a flow's first vector is at rest, as at a node, in a locked state or in free flight."""
        if not end.is_flow or self.model.dimension == 1:
            return NEVER
        own = dict(zip(self.model.deviation, end.vector(0), strict=True))
        rates = self.equations.at(self.equations.held(self.model.tangents), end.clock, own)
        rates = end.in_units(rates)
        vector = end.in_units(end.vector(0))
        first = end.in_units([first_vector(0, index) for index in range(self.model.dimension)])

        stretching = total(each * rate for each, rate in zip(vector, rates, strict=True))
        speed = _length([rate - stretching * each for each, rate in zip(vector, rates, strict=True)])
        way = _length([now - then for now, then in zip(vector, first, strict=True)])
        error = _STATE_ERROR * _length(term_sizes(rates))
        # In a plane, a direction is one variable.
        share = _AT_REST if self.model.dimension > 2 else _ONE_AT_REST
        return (speed - error) * end.clock < share * way

    def _speeds(self, end: Moment, state: list[Node]) -> list[Node]:
        """The right-hand side at `state`; or how far a map moves it."""
        found = self.equations.at(self.model.rhs, end.clock, dict(zip(self.model.state, state, strict=True)))
        if end.is_flow:
            return found
        moved = self.equations.wrap(found, strictly=False).values()
        return [after - before for after, before in zip(moved, state, strict=False)]

    def _is_at_rest(self, end: Moment, growth: Node) -> Node:
        """Whether too few variables still move for the orbit to be chaotic."""
        model = self.model
        if not end.is_flow or model.impacts:
            return self._is_still(end) & self._has_kept_to_a_subspace(end)

        speeds = self._speeds(end, model.state)
        ways = [abs(way) for way in self._ways(self._starts)]
        reaches = [abs(speed) * end.clock for speed in speeds]
        resting = [
            (reach <= _ONE_AT_REST * way) | (way <= 0) for reach, way in zip(reaches, ways, strict=True)
        ]
        moving = total(choose(each, 0, 1) for each in resting)

        moves = NEVER
        for variable, reach, way, terms in zip(model.state, reaches, ways, term_sizes(speeds), strict=True):
            # The error of the state gives it a speed: by the terms of its rate, or at the vectors' own rate.
            by_error = _STATE_ERROR * (terms * end.clock + abs(variable) * least(abs(growth), _OVERFLOWED))
            moves |= ~(reach <= _AT_REST**2 * way + by_error) & (way > 0)
        if model.dimension + (not model.autonomous) <= 2:
            return ~moves
        # By Poincaré and Bendixson, two variables that move are too few for chaos.
        return ~moves | (moving + (not model.autonomous) <= 2)

    def _ways(self, start: list[Node]) -> list[Node]:
        """How far each variable has moved since `start`."""
        return [now - first for now, first in zip(self.model.state, start, strict=True)]

    def _true_speeds(self, end: Moment) -> list[Node]:
        """The speed of each variable, less what the rounding of its formula could give it."""
        speeds = self._speeds(end, self.model.state)
        roundings = [USUAL_ERROR * self.equations.epsilon * terms for terms in term_sizes(speeds)]
        return [abs(speed) - rounding for speed, rounding in zip(speeds, roundings, strict=True)]

    def _is_still(self, end: Moment) -> Node:
        """Whether every variable is at rest, or is exactly back at its start."""
        moves = NEVER
        for speed, way in zip(self._true_speeds(end), self._ways(self._starts), strict=True):
            moves |= ~(speed * end.clock <= _ONE_AT_REST * abs(way)) & (abs(way) > 0)
        return ~moves

    def _has_kept_to_a_subspace(self, end: Moment) -> Node:
        """Whether the orbit has always lain in an invariant subspace, across which its vector now points.

        Only then can it truly have approached a saddle. Rounding keeps two kinds of subspace exactly: one
        variable does not change, or two change alike, as on the diagonal of two coupled maps.
        """
        ways = self._ways(self._origins)
        vector = end.vector(0)
        shares = [abs(each) for each in end.in_units(vector)]

        # The leading variable is the one along which the vector points most.
        leading_share = shares[0]
        leading_way = ways[0]
        leading_part = vector[0]
        for share, way, part in zip(shares[1:], ways[1:], vector[1:], strict=True):
            leading_way = choose(share > leading_share, way, leading_way)
            leading_part = choose(share > leading_share, part, leading_part)
            leading_share = greatest(share, leading_share)

        found = NEVER
        for index, way in enumerate(ways):
            size = abs(self.model.state[index]) + abs(self._origins[index])
            rounding = USUAL_ERROR * self.equations.epsilon * size
            found |= (abs(way) <= rounding) & (shares[index] > _ACROSS)
            is_like_the_leader = abs(abs(way) - abs(leading_way)) <= rounding
            cross_product = leading_part * way - vector[index] * leading_way
            found |= is_like_the_leader & (abs(cross_product) > _ACROSS * abs(leading_part * way))
        return found

    def is_dropped(self, end: Moment) -> Node:
        """Whether rounding or underflow seems to hold a map's orbit where its vectors grow.

        That place is a fixed point which the orbit had no way to approach, or the 0 of a population.
        """
        if end.is_flow or self.model.linear:
            return NEVER
        # To be near the point is not enough, since a chaotic orbit passes there now and then.
        moves = any_of(~(speed <= 0) for speed in self._true_speeds(end))
        is_dropped = ~moves & ~self._has_kept_to_a_subspace(end)
        vector = end.in_units(end.vector(0))
        for index in self.equations.traits.populations:
            has_underflowed = (abs(self.model.state[index]) <= 0) & (abs(self._origins[index]) > 0)
            # Where a population truly dies out, so does its part of the vector.
            is_dropped |= has_underflowed & (abs(vector[index]) > _ACROSS)
        return is_dropped

    def _is_running_away(self, end: Moment, growth: Node, state_growth: Node) -> Node:
        """Whether the state grows as the vectors do. Both growths are logarithms."""
        state = self.model.state
        speeds = self._speeds(end, state)
        # A start near the origin gains as much on its way out. But a runaway's speed stays in proportion to
        # its state: f(x) = 2 f(x/2).
        halved = self._speeds(end, [each / 2 for each in state])
        excess = [whole - 2 * half for whole, half in zip(speeds, halved, strict=True)]
        is_linear = end.inner_product(excess, excess) < _SAME_RATE**2 * end.inner_product(speeds, speeds)
        from_the_start = is_linear & (growth - state_growth < _SAME_RATE * growth + SURE_GAIN)

        outward = end.inner_product(state, speeds) / end.inner_product(state, state)
        rate = self.equations.direction * outward if end.is_flow else apply("log", abs(1 + outward))
        has_their_rate = abs(rate * end.clock - growth) < _SAME_LATE_RATE * growth
        return from_the_start | (has_their_rate & (state_growth > _SAME_LATE_RATE * growth))


def _length(vector: list[Node]) -> Node:
    return total(each * each for each in vector) ** 0.5
