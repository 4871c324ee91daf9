"""Which method a system starts with, and which follows it for the orbits that find it inadequate."""

from gpu_sali.equations.equations import Equations, Traits
from gpu_sali.integrators.base import INTEGRATORS, Demands, Integrator
from gpu_sali.integrators.taylor import Taylor
from gpu_sali.plans.settings import Settings
from gpu_sali.systems.model import Model
from gpu_sali.systems.volume import Volume


def able_methods(model: Model) -> list[Integrator]:
    """The methods that selection may take for a system, best first."""
    able = [each for each in INTEGRATORS.named.values() if each.rank and not each.refusal(model)]
    return sorted(able, key=lambda each: -each.rank)


def first_method(model: Model, run: Settings, traits: Traits) -> Integrator:
    """The cheapest method for a flow. One with a fixed step comes before any that is adaptive."""
    able = able_methods(model)
    if run.step:
        return next(each for each in able if each.at_fixed_step())
    demands = demands_of(model, run, traits)
    in_order = sorted(able, key=lambda each: each.adaptive)
    return next(each for each in in_order if each.suits(model, demands))


def adaptive_method(model: Model, run: Settings, traits: Traits) -> Integrator:
    """The cheapest method for a flow whose steps are free to grow and to shrink."""
    demands = demands_of(model, run, traits)
    return next(each for each in _freely_adaptive(model) if each.suits(model, demands))


def _freely_adaptive(model: Model) -> list[Integrator]:
    return [each for each in able_methods(model) if each.adaptive and not each.steady]


def stronger_method(method: Integrator, model: Model, run: Settings, traits: Traits) -> Integrator | None:
    """The method for an orbit that `method` cannot follow, if there is one."""
    if not method.adaptive or method.steady:
        return adaptive_method(model, run, traits)
    able = _freely_adaptive(model)
    if traits.point_masses and not (method.regularises or method.implicit):
        candidates = [each for each in able if each.regularises]
    elif model.kind == "flow" and traits.volume is not Volume.KEPT and not method.implicit:
        candidates = [each for each in able if each.implicit]
    elif isinstance(method, Taylor):
        # A series may overflow where the formulas do not. The implicit method above mends that too.
        candidates = [INTEGRATORS.named["dop853"]]
    else:
        candidates = []
    return next(iter(candidates), None)


def demands_of(model: Model, run: Settings, traits: Traits) -> Demands:
    """What a method may go by."""
    return Demands(
        tolerance=run.tolerance,
        smooth=traits.smooth,
        jumps=bool(model.impacts or traits.jumps),
        longest_step=bool(run.longest_step),
        max_steps=bool(run.max_steps) and "max_steps" not in run.automatic,
        # If a close orbit can be followed again, the first method need not be able to follow it.
        must_regularise=traits.point_masses and not run.redo,
        rhs=tuple(Equations(model, traits, "float64", (), 1).rhs),
    )
