"""From a scan to a `Problem`: what kind of system it is, and so which method and which step it gets."""

import math
import warnings
from dataclasses import replace

import numpy as np

from gpu_sali.engine.calibration import Pilot, local_rates
from gpu_sali.engine.problem import Problem, whole_steps
from gpu_sali.errors import SaliError, SaliWarning, check_known
from gpu_sali.formulas.calculus import switches
from gpu_sali.formulas.traversal import depends
from gpu_sali.plans.regions.traps import shut_in
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.settings import ADAPTIVE, FLOOR, ITERATION, MOST_STEPS, NYSTROM, SELF_STEPPING, Settings
from gpu_sali.steps.blueprint import Traits
from gpu_sali.steps.schemes import SCHEMES, TURNING
from gpu_sali.systems import probes
from gpu_sali.systems.cores import has_core
from gpu_sali.systems.model import TIME, Model, pick
from gpu_sali.systems.sharpness import sharp_parts
from gpu_sali.systems.sizes import floors_of

#: A fixed step may take this share of each pair's instructions. Its own run faster than the Nyström pair's.
_WORTH = {ADAPTIVE: 0.8, NYSTROM: 1.4}
#: Fewer starts say too little of the worst error, and gain nothing from a method's speed.
_MANY_STARTS = 64
#: Above this tolerance, the Nyström pair's longer steps do not repay its stages.
_TIGHT = 1e-7
#: How many times another a variable may be, before it hides that one's error.
_UNEVEN = {"float64": 1e3, "float32": 1e2}


def settle(scan: Scan, pauses: bool = False) -> Problem:
    """The scan without its starts, and with nothing left to choose. A trace or a section `pauses` often."""
    _check_method(scan.settings, scan.model)
    _check_demands(scan)
    traits = _traits(scan)
    settings = (
        _by_growth_rate(scan.settings) if traits.dissipative or scan.model.dimension == 1 else scan.settings
    )
    problem = Problem(scan.starts.recipe, settings, traits, scan.starts.fixed, scan.starts.fixed_parameters())
    if scan.model.kind == "map":
        return _with(problem, method=ITERATION)
    pair = NYSTROM if _suits_nystrom(scan) and not pauses else ADAPTIVE
    return _fixed_step(scan, problem, pair) or _adaptive(scan, problem, pair)


def _with(problem: Problem, **changes: object) -> Problem:
    return replace(problem, settings=replace(problem.settings, **changes))  # type: ignore[arg-type]


def _has_forces(model: Model) -> bool:
    return bool(model.turning or (model.separable and model.quadratic_kinetic))


def _suits_nystrom(scan: Scan) -> bool:
    """Its steps are three times as long, which pays only if nothing but their error limits them."""
    model, run = scan.model, scan.settings
    limited = run.record or run.longest_step or run.max_steps or not model.autonomous or switches(model.rates)
    return (
        _has_forces(model) and len(scan.sampled) >= _MANY_STARTS and run.tolerance <= _TIGHT and not limited
    )


def _check_method(settings: Settings, model: Model) -> None:
    name, step = settings.method or "auto", settings.step
    check_known([name], ("auto", *SCHEMES, *SELF_STEPPING, ITERATION), "method")
    if model.kind == "map":
        if name not in ("auto", ITERATION) or step is not None:
            raise SaliError("A map is iterated, so it has no integrator. Remove 'method' and 'step'.")
    elif name == ITERATION:
        raise SaliError(f"The method '{name}' is for maps. Remove 'method'.")
    elif name == TURNING:
        if not model.turning:
            raise SaliError(
                f"The method '{name}' needs H = p^2/2 - omega*(x*py - y*px) + V(q). Remove 'method'."
            )
    elif name == NYSTROM and not _has_forces(model):
        raise SaliError(
            f"The method '{name}' needs H = p^2/2 + V(q, t), or H = p^2/2 - omega*(x*py - y*px) + V(q), "
            f"with any constant masses. Remove 'method', or use '{ADAPTIVE}'."
        )
    elif name == NYSTROM and settings.record and not settings.longest_step:
        raise SaliError(
            f"The steps of '{name}' are too long for a record to find its peaks. "
            "Remove 'method', or set 'longest_step'."
        )
    elif name in SCHEMES and not model.separable:
        raise SaliError(
            f"The symplectic method '{name}' needs a separable hamiltonian, T(p) + V(q, t), and this system "
            f"is not one. Remove 'method', or use '{TURNING if model.turning else ADAPTIVE}'."
        )
    elif name in SCHEMES and SCHEMES[name].needs_quadratic_kinetic and not model.quadratic_kinetic:
        raise SaliError(
            f"The method '{name}' needs a kinetic energy that is quadratic in the momenta. "
            "Remove 'method', or use 'yoshida6'."
        )
    elif step is not None and (name in SELF_STEPPING or not model.separable):
        raise SaliError(
            f"The method '{NYSTROM if name == NYSTROM else ADAPTIVE}' chooses each orbit's own steps. "
            "Remove 'step', and set 'tolerance' or 'longest_step'."
        )


def _check_demands(scan: Scan) -> None:
    model, (_, state, values) = scan.model, scan.sample
    for condition, message in model.demands.items():
        if depends([condition], model.state):
            message.fail(
                f"{message.text} They may be numbers or parameters, and may not depend on the state."
            )
        times = np.linspace(scan.settings.start_time, scan.settings.end, 9)[:, None]
        if depends([condition], [TIME, *model.parameters.values()]) and not np.all(
            model.evaluate([condition], state, values, times)[0]
        ):
            message.fail(message.text)


def _traits(scan: Scan) -> Traits:
    model, (_, state, values), run = scan.model, scan.sample, scan.settings
    points = probes.scatter(model, state, values, (run.start_time, run.end))
    probes.check_differentiable(model, points)
    if (
        not model.autonomous
        and probes.blur_of_time(model, points) * np.finfo(run.precision).eps > 30 * run.tolerance
    ):
        cure = (
            'Use precision = "float64"'
            if run.precision == "float32"
            else "Start nearer t = 0, or loosen 'tolerance'"
        )
        message = (
            f"In {run.precision}, t near {run.end:g} is too coarse for how fast this system changes. {cure}."
        )
        warnings.warn(message, SaliWarning, stacklevel=2)
    ranges = {name: (float(np.min(value)), float(np.max(value))) for name, value in values.items()}
    return Traits(
        dissipative=probes.is_dissipative(model, points),
        shut_in=bool(model.exits) and shut_in(scan.starts),
        smooth=model.smooth(ranges),
        keeps_area=probes.keeps_area(model),
        winding=tuple(map(switches(list(model.exits.values())).index, probes.winding(model, points))),
    )


def _by_growth_rate(settings: Settings) -> Settings:
    """Any attractor aligns the vectors, so the run never stops on SALI, and it measures their growth."""
    if settings.stop_below > FLOOR:
        message = (
            "stop_below is ignored: this system is dissipative, so a low SALI is no sign of chaos. Remove it."
        )
        warnings.warn(message, SaliWarning, stacklevel=2)
    return replace(
        settings, stop_below=0.0, indicators=tuple(dict.fromkeys([*settings.indicators, "lyapunov"]))
    )


def _fixed_step(scan: Scan, problem: Problem, pair: str) -> Problem | None:
    """The problem with a symplectic method, if one is asked for, or suits better than the adaptive `pair`."""
    model, run = scan.model, problem.settings
    turns = model.turning and len(scan.sampled) >= _MANY_STARTS
    records = [model.record(name, entry) for name, entry in (run.record or {}).items()]
    # A fixed step would jump across a collision, and cannot follow a system that changes with time.
    suits = (
        problem.traits.smooth
        and model.autonomous
        and not run.max_steps
        and not any(sharp_parts(model, records))
        and bool(model.separable or turns)
    )
    if run.method in SELF_STEPPING or not (run.method or run.step or suits):
        return None
    method = run.method or (
        TURNING if model.turning else "srkn14a" if model.quadratic_kinetic else "yoshida6"
    )
    if run.max_steps:
        raise SaliError(
            f"'max_steps' caps the method '{ADAPTIVE}', and this run has a fixed step. Remove it."
        )
    problem, sample, step = _with(problem, method=method), scan.starts.at(scan.sampled), run.step
    if step is None:
        pilot, least = Pilot(problem, sample), 0.0
        if not run.method and (method == TURNING or (pair == NYSTROM and has_core(model))):
            rival = Pilot(_with(problem, method=pair), sample)
            least = pilot.stepper.cost / (_WORTH[pair] * rival.cost_of_unit_time())
        step = pilot.step(least)
        if step and not run.method and not pilot.resolves_cores(step):
            return None
    elif not model.autonomous and min(step, run.longest_step or step) > (
        narrowest := Pilot(problem, sample).narrowest_feature()
    ):
        message = (
            f"The system changes within a time of about {narrowest:.2g}, "
            f"and the step {step:g} may jump over that. "
            "Give a shorter step, or remove 'step' and 'method'."
        )
        warnings.warn(message, SaliWarning, stacklevel=2)
    if step is None and run.method:
        raise SaliError(
            f"No step of '{method}' meets the tolerance {run.tolerance:g} for these starts. "
            "Remove 'method', loosen 'tolerance', or give a 'step'."
        )
    if step is None:
        return None
    step = min(step, run.longest_step or step)
    return _with(problem, step=abs(run.time) / whole_steps(run.time, step))


def _adaptive(scan: Scan, problem: Problem, pair: str) -> Problem:
    """The default cap allows a thousand steps to a unit of time, or to a radian of the orbits' own motion."""
    run, (_, state, values) = problem.settings, scan.sample
    rates = local_rates(scan.model, state[:, :32], pick(values, slice(32)), run.start_time)
    # Fast decay does not count: that is stiffness, which should fail early.
    usual = (
        np.median(np.maximum(np.abs(rates.imag), run.direction * rates.real).max(axis=1)) if rates.size else 0
    )
    pace = max(1, 10 ** math.floor(math.log10(max(usual, 1))), 0.01 / (run.longest_step or 1))
    cap = run.max_steps or int(min(max(1e7, 1e3 * pace * max(abs(run.time), run.transient)), MOST_STEPS))
    problem = replace(problem, traits=problem.traits._replace(floors=_floors(scan)))
    return _with(problem, method=run.method or pair, max_steps=cap)


def _floors(scan: Scan) -> tuple[float, ...]:
    run, (_, state, values) = scan.settings, scan.sample
    # A hamiltonian's steps get a small share of the tolerance, and so bear more.
    ratio = _UNEVEN[run.precision] * (1 if scan.model.hamiltonian is None else 100)
    floors = floors_of(scan.model, state, values, (run.start_time, run.end), ratio)
    limits = np.finfo(run.precision)
    return tuple(max(each, float(limits.tiny / limits.eps)) for each in floors)
