"""The time mean of Y = (2/t) ∫ s g'(s) ds: Cincotta and Simó (2000). It tends to 2, or grows as λ1 t / 2.

g is the logarithm of the deviation vectors' growth.
"""

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import DURATION
from gpu_sali.formulas.graph import INFINITY, Node, choose, greatest
from gpu_sali.observers.base import INDICATORS
from gpu_sali.observers.lyapunov import COLLAPSED, Lyapunov, grow
from gpu_sali.observers.triangle import mean_rate

#: ∫ s g'(s) ds, ∫ Y dt, and Y after the last step.
_MOMENT = register("MOMENT")
_AREA = register("AREA")
_LAST = register("LAST_MEGNO")
#: |g'| in the last step.
_RATE = register("GROWTH_RATE")
#: Where g goes as the logarithm of time, a gain of Δ in each step gives its mean an error of Δ²/12. This
#: keeps that to half a percent.
_MOST_GAIN = 0.25
#: Such errors cancel from one revolution to the next, and what is left is about one step's share of the run.
#: So MEGNO's limit on the step is at least this share of the run, and a long run takes no more steps.
_LEAST_SHARE = 1e-3


@INDICATORS.add
class Megno(Lyapunov):
    name, label = "megno", "mean MEGNO"
    integrates_growth = True

    def maximum_step(self, equations: Equations) -> Node:
        """A step near a point mass can cover any growth, which the trapezoidal rule could not follow."""
        if not equations.traits.point_masses:
            return INFINITY
        return greatest(_MOST_GAIN / (_RATE + equations.tiny), _LEAST_SHARE * DURATION)

    def begin(self, start: Moment) -> Updates:
        return super().begin(start) | start.sums(_MOMENT, _AREA) | {_LAST: 0, _RATE: 0}

    def update(self, step: Moment) -> Updates:
        """A flow's two integrals go by the trapezoidal rule, and a map's are sums."""
        updates, gain = grow(step)
        tiny = step.equations.tiny
        began = step.clock - step.length
        time_of_gain = (began + step.clock) / 2 if step.is_flow else step.clock
        updates |= step.add(_MOMENT, gain * time_of_gain)
        megno = 2 * updates[_MOMENT] / (step.clock + tiny)
        if step.is_flow:
            updates[_LAST] = megno
            updates[_RATE] = choose(step.length > 0, abs(gain) / step.length, _RATE)
            megno = (_LAST + megno) / 2
        return updates | step.add(_AREA, step.length * megno)

    def read(self, end: Moment) -> list[Node]:
        return [mean_rate(end, _AREA, COLLAPSED)]
