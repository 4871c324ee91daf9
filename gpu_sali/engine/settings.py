"""The `[run]` table, checked and with its defaults filled in."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from gpu_sali.engine.vectors import deviation_vectors
from gpu_sali.errors import SaliError, check_known
from gpu_sali.formulas.parser import constant, count, positive
from gpu_sali.steps.indicators import RATES, Indicators, check_indicators
from gpu_sali.steps.program import ADAPTIVE, ITERATION
from gpu_sali.steps.schemes import SCHEMES
from gpu_sali.systems.model import Model

#: For each precision: the default tolerance, and the least that rounding leaves room for.
TOLERANCES = {"float64": (1e-8, 1e-15), "float32": (1e-4, 1e-6)}
FLOOR = 1e-16
MOST_STEPS = 10**15


@dataclass(frozen=True)
class Settings:
    """How to run. `method` and `step` are None until they are chosen."""

    time: float
    tolerance: float
    method: str | None
    step: float | None
    vectors: list[list[float]]
    seed: int
    indicators: tuple[str, ...]
    stop_below: float
    precision: str
    max_steps: int | None

    def table(self) -> dict[str, Any]:
        """The settings as a `[run]` table."""
        table = asdict(self) | {"indicators": list(self.indicators)}
        return {key: value for key, value in table.items() if value is not None}


def read_settings(run: Mapping[str, Any], model: Model, own_vectors: object = None) -> Settings:
    """Check a `[run]` table. `own_vectors` are those that a built-in system brings."""
    check_known(run, (field.name for field in fields(Settings)), "[run] key")
    given = {key: value for key, value in run.items() if value is not None}
    if "time" not in given:
        raise SaliError("[run] has no 'time'. Say how long to follow each orbit, as time = 1000.")
    time = (count if model.kind == "map" else positive)(given["time"], "time")
    if not 1e-100 < time <= (MOST_STEPS if model.kind == "map" else 1e100):
        raise SaliError(
            f"time is {time:g}. Give at most {MOST_STEPS:.0e} iterations, or 1e-100 to 1e100 time units."
        )
    precision = _precision(given.get("precision", "float64"))
    indicators = check_indicators(given.get("indicators", []), model.dimension)
    seed = count(given.get("seed", 0), "seed", least=0)
    needed = Indicators(indicators, model.dimension).vectors
    step = positive(given["step"], "step") if "step" in given else None
    return Settings(
        time=time,
        tolerance=_tolerance(given.get("tolerance"), precision),
        method=_method(given.get("method", "auto"), step, model),
        step=step,
        vectors=deviation_vectors(given.get("vectors", own_vectors), needed, model.variables, seed),
        seed=seed,
        indicators=indicators,
        stop_below=_floor(given.get("stop_below"), indicators, model, time),
        precision=precision,
        max_steps=min(count(given["max_steps"], "max_steps"), MOST_STEPS) if "max_steps" in given else None,
    )


def _precision(value: Any) -> str:
    name = np.dtype(value).name if value in (np.float32, np.float64) else value
    check_known([name], TOLERANCES, "precision")
    return str(name)


def _tolerance(value: object, precision: str) -> float:
    default, least = TOLERANCES[precision]
    tolerance = default if value is None else positive(value, "tolerance")
    if not least <= tolerance < 1:
        other = ", or use precision float64" if precision == "float32" else ""
        raise SaliError(
            f"tolerance is {tolerance:g}. In {precision}, give one from {least:g} to below 1{other}."
        )
    return tolerance


def default_floor(model: Model, time: float) -> float:
    """Where orbits stop. In two dimensions an ordered orbit's SALI falls as 1/t^2, and must not stop."""
    return FLOOR / max(1.0, time / 1e5) ** 2 if model.dimension == 2 else FLOOR


def _floor(value: object, indicators: tuple[str, ...], model: Model, time: float) -> float:
    if value is None:
        return default_floor(model, time) if RATES.isdisjoint(indicators) else 0.0
    floor = constant(value, "stop_below")
    if not 0 <= floor < 1:
        raise SaliError(
            f"stop_below is {floor:g}. Give a SALI from 0 (never stop) to below 1, such as 1e-16."
        )
    return floor


def _method(value: object, step: float | None, model: Model) -> str | None:
    name = value.lower() if isinstance(value, str) else value
    check_known([name], ("auto", *SCHEMES, ADAPTIVE, ITERATION), "method")
    if model.kind == "map":
        if name not in ("auto", ITERATION) or step is not None:
            raise SaliError("A map is iterated, so it has no integrator. Remove 'method' and 'step'.")
        return ITERATION
    if name == ITERATION:
        raise SaliError(f"The method '{name}' is for maps. Remove 'method'.")
    if name in SCHEMES and not model.separable:
        raise SaliError(
            f"The symplectic method '{name}' needs a separable hamiltonian, T(p) + V(q, t), and this system "
            f"is not one. Remove 'method', or use '{ADAPTIVE}'."
        )
    if name in SCHEMES and SCHEMES[str(name)].needs_quadratic_kinetic and not model.quadratic_kinetic:
        raise SaliError(
            f"The method '{name}' needs a kinetic energy that is quadratic in the momenta. "
            "Remove 'method', or use 'yoshida6'."
        )
    if step is not None and (name == ADAPTIVE or not model.separable):
        raise SaliError(
            f"The method '{ADAPTIVE}' chooses each orbit's own steps. Remove 'step', and set 'tolerance'."
        )
    return None if name == "auto" else str(name)
