"""Which chart suits a result."""

from pathlib import Path

from matplotlib.axes import Axes

from gpu_sali.charts.lines import draw_line, draw_shares, draw_starts, spread_of
from gpu_sali.charts.pictures import MOVING, new_figure, save
from gpu_sali.charts.plane import draw_plane
from gpu_sali.charts.sweeps import draw_panels, further_axes, write_animation
from gpu_sali.errors import SaliError, check_known
from gpu_sali.formulas.names import respell
from gpu_sali.scheduler.scan import ORBIT
from gpu_sali.steps.indicators import RATES
from gpu_sali.store.outputs import replacing
from gpu_sali.store.result import Result


def _prepared(
    result: Result, variable: str | None, against: str | None
) -> tuple[Result, str | None, str | None]:
    """The result less its axes of one value, the variable (None for the bands), and the shares' axis."""
    if variable not in (None, "band"):
        if variable not in result.variables and variable in RATES:
            raise SaliError(
                f"The result has no '{variable}'. Run the scan with indicators = [\"{variable}\"]."
            )
        check_known([variable], (name for name in result.variables if name != "status"), "variable")
        if against is not None:
            raise SaliError("Shares are those of the bands. Ask for shares or for a variable, not both.")
    if against is not None:
        against = respell(against, result.axes)
        check_known([against], result.axes, "axis")
    for name, length in zip(list(result.axes), result.shape, strict=True):
        if length == 1 and len(result.axes) > 1 and name not in (against, ORBIT):
            result = result.take(name, 0)
    return result, None if variable == "band" else variable, against


def draw(ax: Axes, result: Result, variable: str | None = None, against: str | None = None) -> None:
    """Draw on one axes. A sweep, which has no single plane, shows its shares."""
    result, variable, against = _prepared(result, variable, against)
    if len(result.axes) > 2 and variable:
        raise SaliError(
            f"The result has the axes {', '.join(result.axes)}. Fix all but two, to draw '{variable}'."
        )
    if against or len(result.axes) > 2:
        draw_shares(ax, result, against or further_axes(result)[0])
    elif len(result.axes) == 2:
        draw_plane(ax, result, variable)
    else:
        (draw_starts if spread_of(result) else draw_line)(ax, result, variable)


def write_chart(path: Path, result: Result, variable: str | None = None, against: str | None = None) -> None:
    """Draw into a file. A sweep becomes a panel of charts, or in a GIF an animation."""
    result, variable, against = _prepared(result, variable, against)
    sweep = len(result.axes) > 2 and not against
    if path.suffix.lower() == MOVING:
        if not sweep:
            raise SaliError("An animation runs through a third axis, and this chart has none. Write a .png.")
        with replacing(path) as temporary:
            write_animation(temporary, result, variable)
        return
    flat = against or (len(result.axes) == 1 and not spread_of(result))
    figure = new_figure(7.2, 4.8) if flat else new_figure(7.4 if variable else 6.8)
    if sweep:
        draw_panels(figure, result, variable)
    else:
        draw(figure.subplots(), result, variable, against)
    save(figure, path)
