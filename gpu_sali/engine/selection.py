"""The one place that selects an integrator and its step, by asking each.

A run starts with the cheapest method that the formulas allow. Behind it stand the stronger ones, for the
orbits that find it inadequate. The choice never depends on the number of starts, or on what is observed.
"""

import math
from dataclasses import replace

import numpy as np

from gpu_sali.engine.methods import able_methods, adaptive_method, demands_of, first_method
from gpu_sali.engine.observing import Watching
from gpu_sali.engine.pilot import Pilot, local_exponents
from gpu_sali.engine.problem import STEPS_PER_RADIAN, USUAL_CAP, Problem, whole_steps
from gpu_sali.engine.sampling import sampling_of
from gpu_sali.engine.traits import settings_for, traits_of
from gpu_sali.errors import SaliError, check_known, warn_user
from gpu_sali.integrators.base import INTEGRATORS, Integrator
from gpu_sali.plans.hints import check_method
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.sections import forcing_period, forcing_rates, section_formula
from gpu_sali.plans.settings import MOST_STEPS
from gpu_sali.systems.model import Model


def select_integrator(scan: Scan, adaptive: bool = False) -> Problem:
    """The scan without its starts, and with nothing left to choose. If `adaptive`, no step is fixed."""
    problem = _with_method(scan, adaptive)
    watching = Watching(scan.names, sampling_of(scan, problem), _strobe(scan))
    return replace(problem, watching=watching)


def _strobe(scan: Scan) -> float:
    """The shortest period of the section, if it is a strobe."""
    model = scan.model
    section = scan.settings.section
    (_, state, values) = scan.sample
    natural = (
        section is not None and model.kind != "map" and not model.autonomous and set(section) == {"keep"}
    )
    if natural and not forcing_rates(model):
        raise SaliError(
            'No forcing period shows in the formulas. Give one, as section = { period = "2*pi/w" }.'
        )
    if not natural and "period" not in (section or {}):
        return math.inf
    (periods,) = model.evaluate(
        [section_formula(section or {}, model) or forcing_period(model)], state, values
    )
    if not np.all((periods > 0) & (periods < math.inf) & ((periods % 1 == 0) | (model.kind != "map"))):
        raise SaliError(
            f"The section's period is {np.min(periods):g}. Give a positive one, and for a map a whole number."
        )
    return float(np.min(periods))


def _with_method(scan: Scan, adaptive: bool) -> Problem:
    model = scan.model
    named = _named(scan)
    traits = traits_of(scan)
    run = settings_for(scan, traits)
    problem = Problem(scan.starts.recipe, run, traits, scan.starts.fixed, scan.starts.fixed_parameters())
    if model.kind == "map":
        return _with(problem, method=(named or able_methods(model)[0]).name)

    if named and (need := named.refusal_of_rates(demands_of(model, run, traits).rhs)):
        raise _refusal(named, need, model)
    problem = replace(problem, usual_cap=_usual_cap(scan))
    method = named or (adaptive_method if adaptive else first_method)(model, run, traits)
    if run.step or not method.adaptive:
        step = _fixed_step(scan, _with(problem, method=method.name))
        if step:
            step = min(step, run.longest_step or step)
            return _with(problem, method=method.name, step=abs(run.time) / whole_steps(run.time, step))
        method = adaptive_method(model, run, traits)
    return _with(problem, method=method.name, max_steps=run.max_steps or problem.usual_cap)


def _with(problem: Problem, **changes: object) -> Problem:
    return replace(problem, settings=replace(problem.settings, **changes))  # type: ignore[arg-type]


def _named(scan: Scan) -> Integrator | None:
    """The method that the user asked for, if it can run."""
    model, run = scan.model, scan.settings
    check_method(run.method or "auto")
    check_known([run.method or "auto"], ("auto", *INTEGRATORS.named), "method")
    named = INTEGRATORS.named.get(str(run.method))
    able = able_methods(model)
    if model.kind == "map" and (run.step or (named and named.refusal(model))):
        raise SaliError("A map is iterated, so it has no integrator. Remove 'method' and 'step'.")
    if named and (need := named.refusal(model)):
        raise _refusal(named, need, model)
    stepped = named.at_fixed_step() if named else model.separable or any(each.steady for each in able)
    if run.step and not stepped:
        raise SaliError(
            f"The method '{(named or able[-1]).name}' chooses each orbit's own steps. "
            "Remove 'step', and set 'tolerance' or 'longest_step'."
        )
    if run.max_steps and model.kind != "map" and (run.step or (named and not named.adaptive)):
        raise SaliError("'max_steps' caps an adaptive method, and this run has a fixed step. Remove it.")
    return named


def _refusal(method: Integrator, need: str, model: Model) -> SaliError:
    """It names another method: the most general adaptive one, or the best one with a fixed step."""
    able = able_methods(model)
    other = next((each for each in able if not each.adaptive and not method.adaptive), None)
    other = other or next(each for each in reversed(able) if each.adaptive)
    return SaliError(f"The method '{method.name}' needs {need}. Remove 'method', or use '{other.name}'.")


def _fixed_step(scan: Scan, problem: Problem) -> float | None:
    """The user's step, or else that of a pilot run. It is None if no step meets the tolerance."""
    run = scan.settings
    sample = scan.starts.at(scan.sampled)
    if run.step is None:
        if not (scan.model.conserves_energy or problem.integrator.follows_work):
            raise SaliError(
                f"The method '{problem.integrator.name}' has a fixed step, and here no energy is conserved "
                "by which to choose one. Give a 'step', or remove 'method'."
            )
        step = Pilot(problem, sample).step()
        if step is None and run.method:
            raise SaliError(
                f"No step of '{run.method}' meets the tolerance {run.tolerance:g} for these starts. "
                "Remove 'method', loosen 'tolerance', or give a 'step'."
            )
        return step
    if not scan.model.autonomous:
        narrowest = Pilot(problem, sample).narrowest_feature()
        if min(run.step, run.longest_step or math.inf) > narrowest:
            warn_user(
                f"The system changes within a time of about {narrowest:.2g}, and the step {run.step:g} may "
                "jump over that. Give a shorter step, or remove 'step' and 'method'."
            )
    return run.step


def _usual_cap(scan: Scan) -> int:
    """The default `max_steps`: so many to a unit of time, or to a radian of the orbits' own motion."""
    run = scan.settings
    _, state, values = scan.sample
    exponents = local_exponents(scan.model, state, values, run.start_time)
    # Fast decay does not count: that is stiffness, which an explicit method should give up early.
    rates = np.maximum(np.abs(exponents.imag), run.direction * exponents.real).max(axis=1, initial=1)
    # As a power of ten, which a few more starts will not sway.
    usual_rate = 10 ** math.floor(math.log10(np.median(rates))) if rates.size else 1
    asked_for = 1 / (run.longest_step or 1)
    steps_per_time = max(STEPS_PER_RADIAN * usual_rate, 10 * asked_for)
    return int(min(max(USUAL_CAP, steps_per_time * max(abs(run.time), run.transient)), MOST_STEPS))
