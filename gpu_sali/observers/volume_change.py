"""The change of phase-space volume along one orbit, where algebra could not settle it.

Let V(t) be the logarithm of the volume of a small cloud of orbits. In a plane it is that of the area which
the two deviation vectors span. For a smooth flow it is ∫ div f dt, by Liouville's formula.

A system may keep a volume that is not that of its coordinates, as a Hamiltonian one does in velocities. Then
V only oscillates. So the net change V(T) is held against the total variation ∫ |dV|.

For a map or a flow with jumps, V would cost a determinant in each step, unless two vectors span its plane.
It is then not measured, and the orbit counts neither as keeping volume nor as changing it.
"""

from gpu_sali.codegen.routine import Updates, register
from gpu_sali.equations.equations import EPSILON, Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.equations.symbols import STEPS
from gpu_sali.formulas.graph import NEVER, ONE, ZERO, Node, apply
from gpu_sali.observers.noise import USUAL_ERROR
from gpu_sali.observers.peaks import SURE_GAIN
from gpu_sali.systems.volume import divergence

#: A volume drifts if its net change is over this share of its variation. One oscillation brings the share
#: under 1/3. The trapezium rule can leave (hω)²/12, which is under 1/4 while a step is under 1.7 radians.
_DRIFT = 1 / 4

#: V for a flow, or e^V in a plane.
_VOLUME = register("OWN_VOLUME")
#: The total variation of V.
_VARIATION = register("VOLUME_VARIATION")
#: The divergence at the end of the last step.
_LAST_DIVERGENCE = register("LAST_DIVERGENCE")


class VolumeChange:
    """It is `measured` if that is asked for, and can be done."""

    def __init__(self, equations: Equations, vectors: int, measured: bool) -> None:
        self.equations = equations
        self._by_divergence = equations.model.kind != "map" and not equations.has_jumps
        self.is_measured = measured and (self._by_divergence or equations.model.dimension == vectors == 2)

    def begin(self, start: Moment) -> Updates:
        """Its registers at the start."""
        if not self.is_measured:
            return {}
        if not self._by_divergence:
            return {_VOLUME: ONE, _VARIATION: ZERO}
        return start.sums(_VOLUME, _VARIATION) | {_LAST_DIVERGENCE: self._divergence(start)}

    def update(self, step: Moment) -> Updates:
        """Its registers after a step."""
        if not self.is_measured:
            return {}
        if not self._by_divergence:
            # A product needs no logarithm in each step. To first order, |ln(stretch)| = |stretch - 1|.
            stretch = abs(step.r(0, 0) * step.r(1, 1))
            return {
                _VOLUME: _VOLUME * stretch + self.equations.tiny,
                _VARIATION: _VARIATION + abs(stretch - 1),
            }
        now = self._divergence(step)
        change = step.length * (_LAST_DIVERGENCE + now) / 2
        return step.add(_VOLUME, change) | step.add(_VARIATION, abs(change)) | {_LAST_DIVERGENCE: now}

    def _divergence(self, now: Moment) -> Node:
        return now.value(divergence(self.equations.model))

    @property
    def _net(self) -> Node:
        """|V(T)|."""
        return abs(_VOLUME if self._by_divergence else apply("log", _VOLUME))

    def drifts(self, end: Moment) -> Node:
        """Whether V has moved mostly one way, and by more than rounding could move it."""
        rounding = USUAL_ERROR * EPSILON[self.equations.vector_precision] * STEPS
        is_one_way = self._net > _DRIFT * _VARIATION + rounding
        if self._by_divergence:
            return is_one_way
        has_left_its_range = self._net > -apply("log", self.equations.tiny) / 2
        return is_one_way | has_left_its_range

    def is_kept(self, end: Moment) -> Node:
        """Whether it has changed too little for the orbit to have settled on an attractor."""
        return self._net < SURE_GAIN if self.is_measured else NEVER

    def has_changed(self, end: Moment) -> Node:
        """Whether it has changed by more than that, and for good."""
        return self.drifts(end) & ~self.is_kept(end) if self.is_measured else NEVER
