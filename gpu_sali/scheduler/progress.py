"""Progress bars: on a terminal and in a notebook, and silent elsewhere."""

import shutil
import sys
import threading
import warnings
from time import perf_counter
from typing import Any


def progress_bar(total: float, title: str, quiet: bool = False) -> Any:
    """A tqdm bar on standard error, which appears once the work has taken half a second."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {remaining} left{postfix}"
    notebook = "ipykernel" in sys.modules
    shown = notebook or (sys.stderr is not None and sys.stderr.isatty())
    # tqdm draws nothing on a terminal that reports no size, as a container's may.
    size = {} if notebook else {"ncols": min(shutil.get_terminal_size().columns - 1, 100), "nrows": 24}
    return tqdm(
        total=total,
        desc=title,
        bar_format=layout,
        disable=quiet or not shown,
        delay=0.5,
        leave=False,
        smoothing=0.05,
        miniters=0,
        **size,
    )


class Meter:
    """Counts the orbits of a scan, from any thread. Forbidden starts move the bar, but are not orbits."""

    def __init__(self, bar: Any) -> None:
        self.bar, self.orbits, self.began = bar, 0.0, perf_counter()
        self._lock = threading.Lock()

    def add(self, orbits: float, forbidden: int = 0) -> None:
        """Note more work as done."""
        with self._lock:
            self.orbits += orbits
            self.bar.set_postfix_str(
                f"{self.orbits / (perf_counter() - self.began):,.0f} orbits/s", refresh=False
            )
            self.bar.update(min(orbits + forbidden, self.bar.total - self.bar.n))
