"""The keys of charts: the legend of kinds, and the scale of a continuous variable."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch
from numpy.typing import NDArray

from gpu_sali.charts.raster import is_logarithmic
from gpu_sali.charts.words import COLOURS, DISSIPATIVE, banded_name, kind_names
from gpu_sali.store.result import Result, attributes_of
from gpu_sali.store.survey import ESCAPED, PENDING, shares_of
from gpu_sali.systems.model import Floats

FLOOR = 1e-17


def band_legend(holder: Any, result: Result, counts: NDArray[Any], bands: bool = True, **place: Any) -> None:
    """On an axes or a figure: each kind that occurs, with its share of the orbits that ran."""
    names, shares = kind_names(result.table), shares_of(counts)
    kinds = [
        *(range(ESCAPED) if bands else ()),
        *(kind for kind in range(ESCAPED, PENDING + 1) if counts[kind]),
    ]
    handles = [
        Patch(
            facecolor=COLOURS[kind],
            edgecolor="0.3",
            linewidth=0.5,
            label=names[kind]
            + (f": {_percent(shares[kind])}" if kind < PENDING and counts[:PENDING].any() else ""),
        )
        for kind in kinds
    ]
    notes = [DISSIPATIVE] * bool(result.attrs.get("dissipative"))
    if bands and banded_name(result.table) != "SALI":
        notes.append(
            f"In two dimensions ordered orbits align too, so the bands divide {banded_name(result.table)}."
        )
    if handles or notes:
        title = "\n".join(textwrap.fill(note, 90) for note in notes) or None
        holder.legend(
            handles=handles, ncols=2, frameon=False, fontsize=9, title=title, title_fontsize=8, **place
        )


def below(ax: Any) -> dict[str, Any]:
    """The place of a legend under an axes' label, whatever the axes' height."""
    from matplotlib.transforms import ScaledTranslation

    shift = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    return {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": shift}


def _percent(share: float) -> str:
    return "< 0.1%" if 0 < share < 0.0005 else "> 99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def scale_of(variable: str, pieces: Iterable[Floats]) -> Normalize:
    """One colour scale for all `pieces` of a variable."""
    values = np.concatenate([piece[np.isfinite(piece)] for piece in pieces])
    if not len(values):
        return LogNorm(FLOOR, 1) if is_logarithmic(variable) else Normalize(0, 1)
    if is_logarithmic(variable):
        top = max(values.max(), 10 * FLOOR)
        return LogNorm(min(max(values.min(), FLOOR), top / 10), top, clip=False)
    return Normalize(*np.quantile(values, [0.001, 0.999]))


def variable_name(variable: str) -> str:
    """A variable as a colour bar or an axis names it."""
    return "largest Lyapunov exponent" if variable == "spectrum" else attributes_of(variable)["long_name"]
