"""Timing several programs in turns, so that a busy machine slows them all alike."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np


class Run(NamedTuple):
    """What a program did: a value for each orbit, as a rule its SALI; and their errors, if it knows them."""

    sali: Any
    errors: Any = None
    method: str = ""


class Timed(NamedTuple):
    """Seconds an orbit, in the fastest round, and the last round's results."""

    seconds: float
    run: Run

    @property
    def error(self) -> float:
        """The median energy error."""
        return float(np.nanmedian(self.run.errors)) if self.run.errors is not None else np.nan


Program = Callable[[], Run]


@dataclass
class Report:
    """The tables so far, as Markdown, and the figures that sum them up."""

    rounds: int
    #: Scales the number of orbits in every race.
    size: float
    sections: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)

    def table(self, title: str, note: str, rows: Sequence[tuple[str, ...]]) -> None:
        """Add a table, whose first row is its header."""
        self.sections.append(markdown(title, note, rows))
        print(self.sections[-1], flush=True)

    def note(self, work: str, measured: str) -> None:
        """Add a figure."""
        self.figures.append((work, measured))

    def count(self, orbits: float) -> int:
        """So many orbits, at this report's size."""
        return max(2, round(orbits * self.size))

    def side(self, points: int) -> int:
        """So many points along an axis of a plane, at this report's size."""
        return max(8, round(points * self.size**0.5))

    def full_side(self, points: int) -> int:
        """The same, but never fewer except in a quick run: a smaller scan would weigh its set-up more."""
        return points if self.rounds > 1 else self.side(points)

    def race(self, programs: Mapping[str, Program]) -> dict[str, Timed]:
        """Time the programs on one core. Each has been built, and so compiled, before.

        Each keeps its fastest round, since a neighbour on a shared core can only add time.
        """
        seconds, runs = dict.fromkeys(programs, np.inf), {}
        with one_core():
            for _ in range(self.rounds):
                for name, program in programs.items():
                    began = perf_counter()
                    runs[name] = program()
                    seconds[name] = min(seconds[name], (perf_counter() - began) / len(runs[name].sali))
        return {name: Timed(seconds[name], runs[name]) for name in programs}


def markdown(title: str, note: str, rows: Sequence[tuple[str, ...]]) -> str:
    """A section with one table."""
    lines = ["| " + " | ".join(row) + " |" for row in (rows[0], ("---",) * len(rows[0]), *rows[1:])]
    return "\n".join([f"## {title}", "", *([note, ""] if note else []), *lines, ""])


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and those that it starts, on one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def time_at(error: float, points: Sequence[tuple[float, float]], beyond: bool = False) -> float:
    """A peer's seconds at an error, between its `points`; if `beyond`, also past them by their slope."""
    errors, seconds = np.log(sorted(points)).T
    if beyond and np.log(error) < errors[0]:
        return float(np.exp(np.polyval(np.polyfit(errors[:2], seconds[:2], 1), np.log(error))))
    return float(np.exp(np.interp(np.log(error), errors, seconds)))
