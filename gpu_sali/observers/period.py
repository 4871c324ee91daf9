"""The period of a map's iterates or of a section's points, from the tail of them that the ring holds.

Let Dⱼ(n) be the distance between the point j back from the last and the one n before that. The search has
two parts, and looks at two pairs of points in each round.

**The cycle.** The orbit has closed at the least n whose D is within the tolerance and is not growing. The
last pair only says whether n is worth a look. The mean of D² over the later half of the tail, beside that
over the earlier half, decides. So neither noise nor a chaotic orbit's chance return can pass for a cycle.

**Its divisors.** A cycle that is approached from alternate sides closes at twice its period first. So a
divisor of n is the period if its own D is on its way to 0: in a geometric approach it shrinks as fast as D(n)
does, and exactly at the period doubling a third as fast. A flow's speed is tried in the same way, for an
orbit that is coming to rest.
"""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from gpu_sali.codegen.routine import Updates, either, register
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import TOLERANCE, unit_of
from gpu_sali.formulas.graph import (
    INFINITY,
    NEVER,
    ONE,
    ZERO,
    Node,
    Operand,
    apply,
    as_node,
    choose,
    equal,
    greatest,
    least,
    total,
)
from gpu_sali.observers.base import INDICATORS, Indicator, Search, found, recalled
from gpu_sali.observers.lyapunov import GROWTH
from gpu_sali.observers.section import POINTS
from gpu_sali.systems.model import TIME

#: The longest period that is looked for, and the points that are looked at.
LONGEST = 64
RING = 161
#: An orbit has closed to this share of its size; or if that is more, to so many of its errors. Conventions,
#: which trade cycles that are missed against doublings that are.
_CLOSED = 1e-6
_ERRORS = 30
#: So many roundings hide whether a slow approach still goes on. A convention: with more, a map just past a
#: period doubling is more often given half its period; with fewer, one just before it is given twice.
_STALL = 200
#: A `_RATE` under this may be the doing of rounding. A convention, with the trade of `_STALL`.
_LEAST_RATE = 1e-5
#: Exactly at a period doubling, D(n) falls as k^(-1/2) after k iterates and D(2n) as k^(-3/2). This is a
#: little over the ratio of those powers.
_RATIO_OF_RATES = 3.05
#: In D², twice the distance. Two means of noise differ by less, so a greater difference is a true one.
_CLEARLY = 4
#: In D², three times the distance. A last pair beyond that is not noise about a mean within the tolerance.
_WORTH_A_LOOK = 9
#: D² may grow by this share of what is allowed: a tenth of the distance.
_SLACK = 0.01
#: What the kernel gives for an orbit that is not at rest, and never met the section. Users see -1.
_NO_POINTS = -2

_FIRST = register("FIRST_SIZE")

# The numbers of the search.
#: A round looks at two pairs of points: a late pair and an early one. These say how far back each point is.
_BACK = [found("period", f"back {k}") for k in range(4)]
#: The lag n that is being tried.
_LAG = found("period", "lag")
#: The lag at which the orbit closed, or 0 while there is none.
_CYCLE = found("period", "cycle")
#: The answer so far.
_PERIOD = found("period", "period")
#: ln of how much D² of the cycle shrinks across the tail.
_RATE = found("period", "rate")
_OVER = found("period", "over")
#: On the way through the tail: the pairs that are left, and the sums of D² over its later and earlier half.
_LEFT = found("period", "left")
_LATE = found("period", "late")
_EARLY = found("period", "early")
#: 1 if the very last pair had closed.
_LAST_CLOSED = found("period", "last closed")
#: The least n that no later one has clearly bettered, and its mean of D² over the later half.
_BEST = found("period", "best")
_BEST_MEAN = found("period", "best mean")
#: 1 while each pair of the later half has been closer than its match in the earlier half.
_ALL_SHRANK = found("period", "all shrank")


def _divides(divisor: Node, number: Node) -> Node:
    return equal(divisor * apply("floor", (number + 0.5) / divisor), number)


def _furthest(cycle: Node) -> Node:
    """The greatest whole number of cycles back at which the ring holds a pair."""
    return cycle * apply("floor", (POINTS - 1 - cycle + 0.5) / cycle)


def _looking_at(lag: Operand, late: Operand, early: Operand) -> Updates:
    """The next round sees the pairs `lag` apart that are so far back."""
    return dict(zip(_BACK, [late, late + lag, early, early + lag], strict=True))


def _squared_length(moment: Moment, vector: Sequence[Node], wrapped: bool = False) -> Node:
    """That of a vector in phase space, without the variables that only advance.

    If `wrapped`, it is a difference of two states, and its angles go the short way round.
    """
    model = moment.equations.model
    terms = []
    for k, each in enumerate(vector):
        if wrapped and k in model.periodic:
            turn = model.periodic[k][1] - model.periodic[k][0]
            each -= turn * apply("floor", each / turn + 0.5)
        if k in model.periodic or k not in model.advancing:
            terms.append((each / (unit_of(k) if moment.equations.traits.units else ONE)) ** 2)
    return total(terms)


def _squared_distance(end: Moment, first: Sequence[Node], second: Sequence[Node]) -> Node:
    """D² of two points, each of which is a state and then a time."""
    return _squared_length(end, [a - b for a, b in zip(first[:-1], second[:-1], strict=True)], wrapped=True)


@INDICATORS.add
class Period(Indicator):
    """The period: 0 for a flow at rest, and -1 if there is none up to `LONGEST`."""

    name = label = "period"
    is_flag = True
    samples_steps = False
    after_transient = True

    def vectors(self, dimension: int) -> int:
        return 0

    def before_transient(self, start: Moment) -> Updates:
        return {_FIRST: _squared_length(start, start.equations.model.state)}

    def _closeness(self, end: Moment) -> Node:
        """D² over the squared size, at which two states are one."""
        return greatest(_CLOSED, _ERRORS * self._error(end)) ** 2

    def _allowed(self, end: Moment) -> Node:
        """The squared distance at which two states are one."""
        return self._closeness(end) * self._size(end)

    @staticmethod
    def _error(end: Moment) -> Node:
        """The relative error of a point."""
        return TOLERANCE if end.is_flow else as_node(end.equations.epsilon)

    @staticmethod
    def _size(end: Moment) -> Node:
        """The squared length of the state, at the start or at the end, whichever is greater."""
        return greatest(_FIRST, _squared_length(end, end.equations.model.state))

    def search(self, end: Moment) -> Search:
        points = [recalled(back, end.equations.model.dimension) for back in _BACK]
        late = _squared_distance(end, points[0], points[1])
        early = _squared_distance(end, points[2], points[3])

        # A round is of one of three kinds. Until a cycle is found, it glances at a lag or goes through the
        # tail. After that it tries a divisor.
        seeking = either(_LEFT > 0, self._through_the_tail(end, late, early), self._glance(end, late, early))
        following = either(_CYCLE > 0, self._divisor(end, points, late, early), seeking)
        first = dict.fromkeys(following, 0) | _looking_at(1, 0, 1)
        first |= {_LAG: 1, _PERIOD: -1, _BEST: 1, _BEST_MEAN: INFINITY}
        return Search(first, following, _OVER, recalls=_BACK)

    def _glance(self, end: Moment, late: Node, early: Node) -> Updates:
        """A round at the last two pairs, which says whether to go through the tail."""
        allowed = self._allowed(end)
        has_two_cycles = 2 * _LAG < POINTS
        # A state that repeats to its last digit must go on so, and most cycles of a map come to that.
        repeats = greatest(late, early) <= (2 * end.equations.epsilon) ** 2 * self._size(end)
        last_closed = (late <= allowed) & (late <= early + _SLACK * allowed)

        half = self._half_of_tail()
        setting_out = _looking_at(_LAG, 0, half) | {_LEFT: half, _LATE: 0, _EARLY: 0, _ALL_SHRANK: 1}
        setting_out[_LAST_CLOSED] = choose(last_closed, 1, 0)
        updates = either(has_two_cycles & (late <= _WORTH_A_LOOK * allowed), setting_out, self._next_lag())
        return either(has_two_cycles & repeats, self._closing(_LAG), updates)

    @staticmethod
    def _half_of_tail() -> Node:
        """Half the pairs that the ring holds, at the present lag."""
        return apply("floor", (POINTS - _LAG + 0.5) / 2)

    def _through_the_tail(self, end: Moment, late: Node, early: Node) -> Updates:
        """A round that adds a pair from each half of the tail. The last such round gives the verdict."""
        going_on = _looking_at(_LAG, _BACK[0] + 1, _BACK[2] + 1)
        going_on |= {_LEFT: _LEFT - 1, _LATE: _LATE + late, _EARLY: _EARLY + early}
        going_on[_ALL_SHRANK] = choose(late < early, _ALL_SHRANK, 0)

        allowed = self._allowed(end)
        late_mean = going_on[_LATE] / self._half_of_tail()
        early_mean = going_on[_EARLY] / self._half_of_tail()
        has_settled = (late_mean <= allowed) & (late_mean <= early_mean + _SLACK * allowed)
        # The start's size is for an orbit that decays to 0. It must not hide a small attractor far from the
        # start.
        is_small_by_itself = late_mean <= self._closeness(end) * _squared_length(
            end, end.equations.model.state
        )
        is_rounding = late_mean <= (_ERRORS * end.equations.epsilon) ** 2 * self._size(end)
        has_shrunk = (going_on[_ALL_SHRANK] > 0) | (_CLEARLY * late_mean <= early_mean)
        has_settled &= is_small_by_itself | is_rounding | has_shrunk
        has_just_arrived = (_LAST_CLOSED > 0) & (_CLEARLY * late_mean <= early_mean)

        # Noise near the tolerance may keep the true period from closing, and let a multiple of it close.
        is_best = _CLEARLY * late_mean < _BEST_MEAN
        best = choose(is_best, _LAG, _BEST)
        cycle = choose(_divides(best, _LAG), best, _LAG)
        verdict = either(has_settled | has_just_arrived, self._closing(cycle), self._next_lag())
        verdict |= {_LEFT: 0, _BEST: best, _BEST_MEAN: choose(is_best, late_mean, _BEST_MEAN)}
        return either(_LEFT > 1, going_on, verdict)

    @staticmethod
    def _next_lag() -> Updates:
        """The orbit has not closed at this lag. The next round glances at the next, if there is one."""
        lag = _LAG + 1
        is_spent = ~(lag <= least(LONGEST, (POINTS - 1) / 2))
        return _looking_at(lag, 0, lag) | {_LAG: lag, _OVER: choose(is_spent, 1, 0)}

    @staticmethod
    def _closing(cycle: Node) -> Updates:
        """The orbit has closed. The next round measures how fast D of that cycle shrinks."""
        return _looking_at(cycle, 0, _furthest(cycle)) | {_LAG: cycle, _CYCLE: cycle, _PERIOD: cycle}

    def _divisor(self, end: Moment, points: list[list[Node]], late: Node, early: Node) -> Updates:
        """A round at the cycle itself, to find its rate; and then one for each n from 1 to half the cycle."""
        measuring = equal(_LAG, _CYCLE)
        divides = ~measuring & _divides(_LAG, _CYCLE)
        # Only so much of a rate is sure. Errors may pile up in a divisor's D, and not in that of the cycle.
        error = choose(measuring, 2 * _LAG, _ERRORS) * self._error(end) * self._size(end) ** 0.5
        sure_rate = 2 * apply("log", greatest(early**0.5 - error, error) / (late**0.5 + error))
        shrinks = divides & (sure_rate > greatest(_RATE, _LEAST_RATE) / _RATIO_OF_RATES)
        is_unknown = shrinks & (_RATE <= _LEAST_RATE)
        is_shorter = shrinks | (divides & self._has_stalled(end, late))

        rests = NEVER
        if end.is_flow:
            # A strobe may catch a driven orbit just where it turns, and its speed there is noise.
            rate = apply("log", early / late) if end.equations.model.autonomous else sure_rate
            slowing = apply("log", self._squared_speed(end, points[2]) / self._squared_speed(end, points[0]))
            rests = measuring & (rate > _LEAST_RATE) & (slowing > rate / 3)

        period = choose(is_shorter, _LAG, _PERIOD)
        period = choose(is_unknown, -1, period)
        lag = choose(measuring, 1, _LAG + 1)
        return _looking_at(lag, 0, _furthest(_CYCLE)) | {
            _LAG: lag,
            _RATE: choose(measuring, sure_rate, _RATE),
            _PERIOD: choose(rests, 0, period),
            _OVER: choose(rests | is_shorter | (2 * lag > _CYCLE), 1, 0),
        }

    def _has_stalled(self, end: Moment, late: Node) -> Node:
        """Whether rounding has stopped a map's approach.

        With the Lyapunov exponent λ and S = `_STALL`, the relative D is then under both S ε / |nλ| and
        (S ε)^(1/3). The second is for the period doubling itself, where λ = 0. With no deviation vector λ is
        not known, and |nλ| is taken as 1.
        """
        if end.is_flow or not end.equations.by_growth_rate:
            return NEVER
        epsilon = end.equations.epsilon
        rounding = epsilon**2 * self._size(end)
        rate = _LAG * GROWTH / end.clock if end.vectors else ONE
        under_first = late * rate**2 <= _STALL**2 * rounding
        under_second = late <= rounding * _STALL ** (2 / 3) / epsilon ** (4 / 3)
        return under_first & under_second

    @staticmethod
    def _squared_speed(end: Moment, point: Sequence[Node]) -> Node:
        """The squared speed of a flow at one of the ring's points."""
        model = end.equations.model
        changes = dict(zip((*model.state, TIME), point, strict=True))
        return _squared_length(end, end.equations.at(model.rhs, ZERO, changes))

    def read(self, end: Moment) -> list[Node]:
        if not end.is_flow:
            return [_PERIOD]
        period = choose(POINTS > 0, _PERIOD, _NO_POINTS)
        return [choose(self._is_at_rest(end), 0, period)]

    def _is_at_rest(self, end: Moment) -> Node:
        """Whether a flow could move no further than the distance at which two states are one."""
        equations = end.equations
        model = equations.model
        allowed = self._allowed(end)
        # These are the squares of the speed v and of the acceleration a.
        speed = _squared_length(end, [end.value(each) for each in equations.field])
        pull = _squared_length(end, [end.value(each) for each in equations.derivatives(equations.field)])

        # If nothing drives the orbit on, the way that is left to an equilibrium is v² / a.
        is_near = NEVER
        if model.autonomous and not model.advancing:
            is_near = speed * speed <= allowed * pull
        # In another run as long, it could move by v T. A driven one may only be turning, and adds a T².
        greatest_speed = speed if model.autonomous else speed + pull * end.clock**2
        return is_near | (greatest_speed * end.clock**2 <= allowed)

    def inspect(self, values: NDArray[Any], equations: Equations) -> str | None:
        missed = values == _NO_POINTS
        if not missed.any():
            return None
        values[missed] = -1
        if not equations.model.autonomous:
            return (
                "The run is too short for some orbits to meet the section, or they do not cross it. So their "
                "period is -1. Give a time of many forcing periods, or another section."
            )
        return (
            "Some orbits never met the section, so their period is -1 whatever they do. Give a longer time, "
            'or a section that they cross, such as section = { maxima = "y" } or { plane = { x = 0 } }.'
        )
