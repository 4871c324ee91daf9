"""The regime of an orbit, from that orbit's own evidence. No unit of length or time matters to it.

| evidence | is kept by |
| --- | --- |
| the growth of the deviation vectors | `Rise` where volume may be kept, and `Peaks` where it may change |
| the change of volume | `VolumeChange`, unless algebra has settled it |
| whether the run was long enough | `Turns` |
| a rest or a runaway | `Motion` |
| the orbit's own error | the energy error, and `Noise` |

`Classifier.decide` has the table that turns these into the regime.
"""

from enum import IntEnum
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from gpu_sali.codegen.routine import Updates
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.outcomes import first_of
from gpu_sali.formulas.graph import ALWAYS, INFINITY, NEVER, Node, choose, least
from gpu_sali.observers.base import Indicator, Observer
from gpu_sali.observers.lyapunov import GROWTH
from gpu_sali.observers.motion import Motion
from gpu_sali.observers.peaks import Peaks
from gpu_sali.observers.rise import Rise
from gpu_sali.observers.sali import COTANGENT
from gpu_sali.observers.turns import LEAST_TURNS, Turns
from gpu_sali.observers.volume_change import VolumeChange
from gpu_sali.systems.model import Model
from gpu_sali.systems.volume import Volume


class Regime(IntEnum):
    """The values of a result's `regime`."""

    NONE = -1
    CHAOTIC = 0
    UNDECIDED = 1
    ORDERED = 2
    UNSTABLE = 3


class Growth(NamedTuple):
    """What the growth of the vectors shows. At most one of the two holds."""

    is_exponential: Node
    is_slow: Node


class _Keeper(Protocol):
    """A part that keeps some evidence in registers."""

    def begin(self, start: Moment) -> Updates: ...

    def update(self, step: Moment) -> Updates: ...


def is_planar(model: Model) -> bool:
    """Poincaré and Bendixson: a flow in a plane cannot be chaotic, however its vectors grow near a saddle."""
    return model.kind != "map" and not model.impacts and model.dimension + (not model.autonomous) <= 2


class Classifier(Indicator):
    """It gives the regime, and says when an orbit may stop.

    `adaptive` says whether the method's steps are, and `vectors` how many deviation vectors an orbit has.
    """

    name = "regime"
    is_flag = True
    leading_growth_only = True

    def __init__(self, equations: Equations, adaptive: bool, vectors: int) -> None:
        model = equations.model
        volume = Volume.CHANGES if model.dimension == 1 else equations.traits.volume
        self.is_planar = is_planar(model)
        self.is_linear = model.linear

        may_stop = volume is Volume.KEPT and not self.is_planar
        self.rise = Rise(equations, adaptive, may_stop, vectors) if volume is not Volume.CHANGES else None
        self.peaks = Peaks(equations) if volume is not Volume.KEPT else None
        self.volume = VolumeChange(equations, vectors, measured=volume is Volume.UNKNOWN)
        # Neither of these can be chaotic, so no run of theirs is too short.
        self.turns = Turns(equations, counted=not (self.is_planar or self.is_linear))
        self.motion = Motion(equations)
        #: What is NaN if the vectors are.
        self.watched = COTANGENT if vectors > 1 else GROWTH
        if self.rise:
            self.watched = self.rise.review_trigger

    @property
    def _keepers(self) -> list[_Keeper]:
        return [each for each in (self.rise, self.peaks, self.volume, self.turns, self.motion) if each]

    def before_transient(self, start: Moment) -> Updates:
        return self.motion.before_transient(start)

    def begin(self, start: Moment) -> Updates:
        return {key: value for each in self._keepers for key, value in each.begin(start).items()}

    def update(self, step: Moment) -> Updates:
        return {key: value for each in self._keepers for key, value in each.update(step).items()}

    def due(self, probe: Node) -> Node:
        """Whether the orbit needs a review. `probe` is 0, or NaN if the state is not finite."""
        limit = self.rise.next_review if self.rise else INFINITY
        return ~(abs(self.watched + probe) <= limit)

    def review(self, now: Moment) -> tuple[Node, Updates]:
        """Whether the orbit stops as aligned, and the registers after. Unless it is due, nothing changes."""
        return self.rise.review(now) if self.rise else (NEVER, {})

    def growth(self, end: Moment) -> Growth:
        """The verdict of the measure that suits the orbit's change of volume.

        While volume is kept, an orbit that has once been chaotic stays so, even if it lingers near a torus
        for the rest of the run. Where volume changes it may settle, and only its late growth counts.
        """
        if not self.rise:
            assert self.peaks
            is_level = self.peaks.are_level(end)
            return Growth(self.peaks.are_rising & ~is_level, is_level)
        if not self.peaks:
            return Growth(self.rise.is_high(end), self.rise.is_low(end))

        has_settled = self.volume.has_changed(end) | self.peaks.are_falling(end)
        stays_chaotic = self.volume.is_kept(end) & self.rise.is_high(end) & ~has_settled
        is_slow = self.peaks.are_level(end) & (has_settled | self.rise.is_low(end)) & ~end.aligned
        is_still_growing = self.peaks.are_rising & ~self.volume.is_kept(end)
        return Growth((is_still_growing | stays_chaotic) & ~is_slow, is_slow)

    def decide(self, end: Moment, is_inaccurate: Node) -> Node:
        """The decision table. `is_inaccurate` says whether the energy error could explain any growth."""
        is_exponential, is_slow = self.growth(end)
        logarithm = GROWTH if self.peaks else Rise.logarithm
        has_other_cause, may_have_other_cause = self.motion.other_causes(end, logarithm)
        is_doubted = is_inaccurate | may_have_other_cause | (self.peaks.is_doubted if self.peaks else NEVER)
        has_oscillated = (self.turns.count(end) >= LEAST_TURNS) | end.aligned
        is_long_enough = self._has_run_long(end) | self.motion.has_vector_at_rest(end)
        return first_of(
            [
                (is_exponential & has_other_cause, Regime.UNSTABLE),
                (self._is_never_unsure, Regime.ORDERED),
                (is_exponential & has_oscillated & ~is_doubted & self._may_be_chaotic, Regime.CHAOTIC),
                (is_slow & is_long_enough, Regime.ORDERED),
            ],
            Regime.UNDECIDED,
        )

    def read(self, end: Moment) -> list[Node]:
        """The regime of an orbit that does not need the whole table, which costs far more."""
        is_ordered = self._is_never_unsure | (self.growth(end).is_slow & self._has_run_long(end))
        return [choose(is_ordered, Regime.ORDERED, Regime.UNDECIDED)]

    def needs_table(self, end: Moment) -> Node:
        """Whether `decide` may differ from `read`."""
        is_exponential, is_slow = self.growth(end)
        return is_exponential | (is_slow & ~self._has_run_long(end))

    def _has_run_long(self, end: Moment) -> Node:
        is_attracted = self.peaks.are_falling(end) if self.peaks else NEVER
        return (self.turns.count(end) >= LEAST_TURNS) | is_attracted

    @property
    def _may_be_chaotic(self) -> Node:
        return NEVER if self.is_planar else ALWAYS

    @property
    def _is_never_unsure(self) -> Node:
        """Whether it is a nonlinear flow in a plane, which is ordered unless it is plainly unstable.

        A linear one may have an instability that is still too slow to show.
        """
        return ALWAYS if self.is_planar and not self.is_linear else NEVER


class Evidence(Observer):
    """What the summary needs to know of an orbit, as one small number.

    It is the count of turning points, up to `LEAST_TURNS`, plus `DRIFTS` or `OSCILLATES` if the orbit has
    shown that of its volume. An orbit that rounding has dropped on a fixed point has shown neither.
    """

    name = label = "evidence"
    is_flag = True
    leading_growth_only = True
    #: Both are powers of two, and past any such count.
    DRIFTS = 32
    OSCILLATES = 64
    #: The kernel's code for such an orbit. The host makes it -1, as for any orbit with no evidence.
    _DROPPED = -2

    def __init__(self, classifier: Classifier) -> None:
        self.classifier = classifier

    def vectors(self, dimension: int) -> int:
        return self.classifier.vectors(dimension)

    def read(self, end: Moment) -> list[Node]:
        is_dropped = self.classifier.motion.is_dropped(end) & self.classifier.growth(end).is_exponential
        return [choose(is_dropped, self._DROPPED, self._turns_and_volume(end))]

    def inspect(self, values: NDArray[Any], equations: Equations) -> str | None:
        dropped = values == self._DROPPED
        if not dropped.any():
            return None
        values[dropped] = -1
        cure = "" if equations.precision == "float64" else 'Use precision = "float64". '
        return (
            "Some orbits have fallen onto an unstable fixed point, or a population onto 0, and stay there. "
            "Rounding and underflow do that to chaotic orbits, so their exponents and averages may be those "
            f"of that point. {cure}Write a population by its logarithm, and a slope of 2 as 1.9999999."
        )

    def _turns_and_volume(self, end: Moment) -> Node:
        volume = self.classifier.volume
        turns = least(self.classifier.turns.count(end), LEAST_TURNS)
        if not volume.is_measured:
            return turns
        # In a short run, even a volume that oscillates may have moved only one way.
        is_telling = (turns >= LEAST_TURNS) | ~volume.is_kept(end)
        return turns + choose(is_telling, choose(volume.drifts(end), self.DRIFTS, self.OSCILLATES), 0)
