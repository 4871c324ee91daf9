"""Figures that are made for a file, away from pyplot and its global state."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpu_sali.errors import SaliError
from gpu_sali.store.outputs import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Written into every picture, so that a later run may replace it.
MAKER = "Drawn by gpu-sali"
STILL, MOVING = (".png", ".pdf", ".svg"), ".gif"
DPI = 200


def check_picture(
    path: Path,
    overwrite: bool = False,
    cure: str = "Choose another name, or add --overwrite.",
    suffixes: tuple[str, ...] = STILL,
) -> None:
    """Refuse a picture that cannot be written, or whose name holds something that we did not draw."""
    if path.suffix.lower() not in suffixes:
        raise SaliError(
            f"'{path}' does not name a format for this picture. End it in {' or '.join(suffixes)}."
        )
    check_writable(path)
    if path.exists() and not overwrite and not _ours(path):
        raise SaliError(f"'{path}' holds something that gpu-sali did not draw. {cure}")


def _ours(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size < 2**28 and MAKER.encode() in path.read_bytes()
    except OSError:
        return False


def new_figure(width: float = 6.8, height: float = 6.9) -> "Figure":
    """An empty figure, in inches, that lays itself out."""
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=DPI, layout="constrained")


def warm_up() -> None:
    """Load Matplotlib, its fonts and its typesetter, which is most of the time of a first picture."""
    figure = new_figure(1, 1)
    figure.text(0, 0, "$p_y$")
    figure.draw_without_rendering()


def save(figure: "Figure", path: Path) -> None:
    """Write `figure` in the format that the suffix of `path` names."""
    from matplotlib import rc_context

    png = path.suffix.lower() == ".png"
    keys = {"metadata": {"Software" if png else "Creator": MAKER}} | (
        {"pil_kwargs": {"compress_level": 3}} if png else {}
    )
    if png and (engine := figure.get_layout_engine()):  # else Matplotlib paints it twice, to lay it out
        engine.execute(figure)
        figure.set_layout_engine(None)
    with replacing(path) as temporary, rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(temporary, dpi=DPI, **keys)  # type: ignore[arg-type]
