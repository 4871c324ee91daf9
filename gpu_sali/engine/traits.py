"""What kind of system a scan has, and what follows for its settings."""

from dataclasses import replace

import numpy as np

from gpu_sali.equations.equations import EPSILON, Equations, Traits
from gpu_sali.equations.point_masses import particle_of
from gpu_sali.equations.symbols import NOW, ORIGIN
from gpu_sali.errors import SaliError, warn_user
from gpu_sali.formulas.calculus import switches
from gpu_sali.formulas.traversal import depends
from gpu_sali.observers.attractor import Attractor
from gpu_sali.observers.sali import ALIGNED_BELOW
from gpu_sali.plans.recipe import rule_name
from gpu_sali.plans.regions.traps import bounded
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.settings import Settings
from gpu_sali.plans.vectors import without_clocks
from gpu_sali.systems import probes, sizes
from gpu_sali.systems.model import TIME
from gpu_sali.systems.populations import populations_of
from gpu_sali.systems.volume import Volume, volume_of

#: Rounding t may cost so many tolerances before it is warned of. A convention, which trades a
#: missed warning against a needless one.
_COARSE_TIME = 30


def traits_of(scan: Scan) -> Traits:
    """Refuse a system that cannot be followed, and find out the rest."""
    model = scan.model
    (_, state, values) = scan.sample
    run = scan.settings
    times = (run.start_time, run.end)
    _check_demands(scan)
    points = probes.scatter(model, state, values, times)
    if run.vectors and (name := probes.stepped_variable(model)):
        raise SaliError(
            f"The system cannot be differentiated: the new '{name}' changes with the state only by jumps, so "
            "deviation vectors cannot follow it. Use a form with a slope, such as mod(2*x, 1); "
            "or set vectors = 0."
        )
    if not model.autonomous:
        _warn_of_coarse_time(run, probes.blur_of_time(model, points))

    jumps = probes.jumps(model, points)
    ranges = {name: (float(np.min(each)), float(np.max(each))) for name, each in values.items()}
    volume = volume_of(model, ranges, jumps)
    units = _units(scan)
    traits = Traits(
        volume=volume.proved,
        units=units if set(units) != {1} else (),
        magnitudes=sizes.magnitudes(model, state, values, times) if run.precision == "float32" else (),
        dissipative=not volume.seems_kept,
        bounded=bool(model.exits) and not model.impacts and bounded(scan.starts),
        smooth=not jumps and model.smooth(ranges),
        keeps_area=volume.keeps_area,
        populations=populations_of(model, state, values),
        winding=tuple(map(switches(list(model.exits.values())).index, probes.winding(model, points))),
        jumps=jumps,
        too_wide=run.precision == "mixed" and sizes.too_wide(model, state, values, times),
        own_times=any(
            scan.starts.varies(scan.starts.recipe.value_of(rule_name(key))) for key in run.formulas
        ),
        exit_of_overflow=probes.exit_of_overflow(model, points),
    )
    return traits._replace(unclocked=_unclocked(scan, traits), point_masses=_has_point_masses(scan, traits))


def _units(scan: Scan) -> tuple[float, ...]:
    """The units of the deviation vectors: the user's setting, or else those that the starts call for."""
    run = scan.settings
    _, state, values = scan.sample
    return tuple(run.units or sizes.units_of(scan.model, state, values, (run.start_time, run.end)))


def _check_demands(scan: Scan) -> None:
    """Refuse a function whose arguments break what it demands of them, at any time of the run."""
    model = scan.model
    _, state, values = scan.sample
    moments = np.linspace(scan.settings.start_time, scan.settings.end, 9)[:, None]
    for condition, message in model.demands.items():
        if depends([condition], model.state):
            message.fail(
                f"{message.text} They may be numbers or parameters, and may not depend on the state."
            )
        if depends([condition], [TIME, *model.parameters.values()]):
            (holds,) = model.evaluate([condition], state, values, moments)
            if not np.all(holds):
                message.fail(message.text)


def _warn_of_coarse_time(run: Settings, blur: float) -> None:
    """Warn if a rounding of t moves the right-hand side too much. It does so by `blur` epsilons."""
    if not blur * EPSILON[run.precision] > _COARSE_TIME * run.tolerance:
        return
    cure = 'Use precision = "float64"'
    if run.precision == "float64":
        cure = "Start nearer t = 0, or loosen 'tolerance'"
    warn_user(
        f"In {run.precision}, t near {run.end:g} is too coarse for how fast this system changes. {cure}."
    )


def _unclocked(scan: Scan, traits: Traits) -> int:
    """How many of the first two vectors have no part along a variable that only advances."""
    run = scan.settings
    clocks = [] if traits.volume is Volume.KEPT else scan.model.advancing
    if not clocks:
        return 2
    are_ours = "vectors" in run.automatic or len(run.vectors) < 2
    has_room_for_one = len(clocks) == scan.model.dimension - 1 and are_ours
    has_clock = [any(row[k] for k in clocks) for row in run.vectors[:2]]
    return 1 if has_room_for_one or has_clock == [False, True] else 2


def _has_point_masses(scan: Scan, traits: Traits) -> bool:
    """Regular variables of a size far from 1 would leave float32's range."""
    model, (_, state, values) = scan.model, scan.sample
    if model.kind == "map" or traits.smooth or traits.magnitudes:
        return False
    if not (particle := particle_of(Equations(model, traits, "float64", (), 1))):
        return False
    known = {NOW: 0.0, ORIGIN: scan.settings.start_time}
    return any(
        map(np.any, model.evaluate([each.mass for each in particle.masses], state, values, more=known))
    )


def settings_for(scan: Scan, traits: Traits) -> Settings:
    """The settings, with the vectors' units and with what a change of volume calls for.

    Any attractor aligns the vectors. So where there may be one, a run goes on, and measures their growth.
    """
    run = replace(scan.settings, units=list(traits.units or _units(scan)) or None)
    if traits.volume is Volume.KEPT and scan.model.dimension > 1:
        if Attractor.name in run.indicators:
            raise SaliError("This system keeps volume, so it has no attractors. Remove 'attractor'.")
        return run

    stop_below = run.stop_below if run.stop_below > ALIGNED_BELOW else 0.0
    if stop_below and (traits.dissipative or scan.model.dimension == 1):
        warn_user(
            "stop_below is ignored: this system is dissipative, so a low SALI is no sign of chaos. Remove it."
        )
        stop_below = 0.0
    if "vectors" in run.automatic:
        run = replace(run, vectors=without_clocks(run.vectors, scan.model.advancing))
    indicators = tuple(dict.fromkeys([*run.indicators, "lyapunov"])) if run.vectors else run.indicators
    return replace(run, stop_below=stop_below, indicators=indicators)
