"""The return map P and its derivative, from the kernels. Each point is one orbit of an ordinary batch.

On a surface g = 0 a neighbouring orbit comes back a little sooner or later. So with the flow map's derivative
J and the velocity f at the end,

    DP = J - f (∇gᵀ J) / (∇g·f).
"""

import threading
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.backends.base import Columns
from gpu_sali.backends.hardware import Hardware
from gpu_sali.engine.selection import select_integrator
from gpu_sali.equations.outcomes import RETURNED, Status
from gpu_sali.formulas.calculus import term_sizes
from gpu_sali.integrators.base import INTEGRATORS
from gpu_sali.observers.first_return import FirstReturn
from gpu_sali.observers.flow_map import Jacobian
from gpu_sali.periodic.linear import dot
from gpu_sali.periodic.poincare import Poincare, evaluated
from gpu_sali.periodic.sweep import Sweep
from gpu_sali.plans.arrays import array_scan
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.variables import final_name, new_name
from gpu_sali.scheduler.workers import LocalWorkers
from gpu_sali.systems.model import Floats, Values

#: Flows are followed at this tolerance, unless the scan's is tighter. It leaves four digits above rounding.
TOLERANCE = 1e-12
#: An orbit that ends further past the surface than this share of its time has met a jump of g, and no zero.
_LANDED = 1e-6
#: A point starts so many roundings short of the surface. If that is also a wall, it is then sure to strike.
_ROUNDINGS = 16


class Images(NamedTuple):
    """P and DP at some points. They are NaN where an orbit did not come back."""

    points: Floats
    jacobians: Floats
    #: The time that each orbit took, and how it ended.
    durations: Floats
    status: NDArray[np.int8]
    #: On a surface: ∇g, and the change of g that its rate at the end would give in that time.
    normals: Floats | None = None
    reach: Floats | None = None


class ReturnMap:
    """The Poincaré map P and its derivative, for many points at once.

    An orbit must come back to a surface within `time_limit`. With a negative one, it runs backward.
    """

    def __init__(
        self,
        scan: Scan,
        poincare: Poincare,
        sweep: Sweep,
        hardware: Hardware,
        time_limit: float,
        cancel: threading.Event | None = None,
    ) -> None:
        self._remade = partial(ReturnMap, scan, poincare, sweep, hardware, cancel=cancel)
        self.model = scan.model
        self.poincare = poincare
        self.sweep = sweep
        self.time_limit = time_limit
        #: The parameter that holds each orbit's time, where a strobe's period is swept.
        self._own_time = new_name("strobe", [*scan.names, *self.model.parameters, *self.model.system._where])

        sample = self._sample(scan)
        problem = select_integrator(sample, adaptive=True)
        # Nothing but the Jacobian is wanted of the vectors.
        settings = replace(problem.settings, indicators=(Jacobian.name,))
        watching = problem.watching._replace(is_return_map=True)
        self.problem = replace(problem, settings=settings, watching=watching)
        self._starts = sample.starts
        self._jacobian = new_name(Jacobian.name, sample.names)
        self._workers = LocalWorkers(self.problem, hardware, scan.starts.count, sample.starts, cancel)

    @property
    def backends(self) -> dict[str, str]:
        """The back end that it runs on, with its hardware."""
        return self._workers.backends

    def with_time_limit(self, time_limit: float) -> "ReturnMap":
        """The same map, with another time to come back in."""
        return self._remade(time_limit)

    def _sample(self, scan: Scan) -> Scan:
        """The scan of one application of P, to a sample of the seeds."""
        own = scan.settings
        run: dict[str, Any] = {"indicators": [Jacobian.name], "final_state": True, "vectors": "generic"}
        if self.model.kind != "map":
            run |= {"tolerance": min(own.tolerance, TOLERANCE), "longest_step": own.longest_step}
            named = None if own.redo else INTEGRATORS.named.get(str(own.method))
            if named and named.adaptive and not named.steady:
                run["method"] = named.name

        state = scan.sample.state
        parameters = dict(self.sweep.parameters_in(self.sweep.table[:, self.sweep.slices_of(scan.sampled)]))
        if self.poincare.is_surface:
            run |= {"time": self.time_limit, "section": self.poincare.table | {"keep": 0}}
            return array_scan(self.model.system, state.T, parameters, run)

        (period,) = self.model.evaluate([self.poincare.formula], state, parameters)
        parameters = {name: parameters[name] for name in self.model.own_parameters}
        if np.ndim(period):
            parameters[self._own_time] = period
            run["time"] = f"{np.sign(self.time_limit):g}*{self._own_time}"
        else:
            run["time"] = float(np.sign(self.time_limit) * period)
        return array_scan(self.model.system, state.T, parameters, run)

    def __call__(self, points: Floats, values: Floats) -> Images:
        """The images of points whose first axis is the variable. `values` has a column for each cycle."""
        parameters = self.sweep.parameters_in(values)
        if self.poincare.is_surface:
            points = self._short_of_surface(points, parameters)
        results = self._followed(points, parameters)

        def shaped(name: str) -> Any:
            """A result with the shape of the points, behind any axes of its own."""
            moved = np.ascontiguousarray(np.moveaxis(results[name], 0, -1))
            return moved.reshape(moved.shape[:-1] + points.shape[1:])

        ends = np.array([shaped(final_name(name)) for name in self.model.variables])
        images = Images(ends, shaped(self._jacobian), np.abs(shaped("stop_time")), shaped("status"))
        if self.poincare.is_surface:
            return self._onto_surface(images, shaped(FirstReturn.name), parameters)
        ends[:, images.status != Status.FINISHED] = np.nan
        return images

    def turn_back(self, points: Floats, values: Floats, within: Floats) -> NDArray[np.bool_]:
        """Whether each point's orbit goes against a surface's direction, a short time before or after it.

        So it does at a kink that only touches the surface, where P has no derivative.
        """
        poincare = self.poincare
        if not poincare.is_surface:
            return np.zeros(points.shape[1:], bool)
        parameters = self.sweep.parameters_in(values)
        (sense,) = evaluated(self.model, [poincare.sense], points, parameters)
        way = within * evaluated(self.model, list(self.model.rhs), points, parameters)
        (before,) = evaluated(self.model, [poincare.rate], points - way, parameters)
        (after,) = evaluated(self.model, [poincare.rate], points + way, parameters)
        return (sense * before < 0) | (sense * after < 0)

    def _followed(self, points: Floats, parameters: Values) -> Columns:
        """The kernels' results, as flat columns."""
        inputs = dict(parameters) | dict(zip(self.model.variables, points, strict=True))
        if self._own_time in self._starts.varying:
            (inputs[self._own_time],) = self.model.evaluate([self.poincare.formula], points, parameters)
        shape = points.shape[1:]
        varying = {name: (0, np.broadcast_to(inputs[name], shape).ravel()) for name in self._starts.varying}
        if not points.size:
            return self.problem.program.blank((0,))
        return self._workers.compute(replace(self._starts, shape=(points[0].size,), varying=varying))

    def _short_of_surface(self, points: Floats, parameters: Values) -> Floats:
        """The points, moved by a few roundings to the side of the surface from which orbits come."""
        poincare = self.poincare
        if not self.model.impacts:
            return points
        formulas = [*term_sizes([poincare.function]), poincare.sense, *poincare.normal]
        found = evaluated(self.model, formulas, points, parameters)
        size, sense = found[:2]
        normal = found[2:]
        change = -np.sign(sense) * _ROUNDINGS * np.finfo(float).eps * size
        return points + np.nan_to_num(normal * change / dot(normal, normal))

    def _onto_surface(self, past: Images, velocity: Floats, parameters: Values) -> Images:
        """The images on the surface, from the ends of the steps that landed just `past` it."""
        poincare = self.poincare
        found = evaluated(self.model, [poincare.function, *poincare.normal], past.points, parameters)
        value, normal = found[0], found[1:]
        rate = dot(normal, velocity)
        overshoot = value / rate
        has_returned = (past.status == RETURNED) & (np.abs(overshoot) < _LANDED * past.durations)
        overshoot[~has_returned] = np.nan

        time_gradient = np.einsum("i...,ij...->j...", normal, past.jacobians) / rate
        jacobians = past.jacobians - velocity[:, None] * time_gradient
        durations = past.durations - overshoot
        points = past.points - velocity * overshoot
        return Images(points, jacobians, durations, past.status, normal, np.abs(rate) * durations)
