"""An orbit's log: the numbers that observers note on the way, which outlast the step but are no registers."""

from collections.abc import Iterable, Mapping

from gpu_sali.codegen.routine import Updates, slot
from gpu_sali.formulas.graph import choose
from gpu_sali.observers.base import LogEntry, Observer, loggers
from gpu_sali.observers.section import Section

#: The numbers that the search for a line keeps between slices: those of `LineSearch` in `kernels/lines.h`.
SEARCH_NUMBERS = 22


class Logs:
    """The layout of an orbit's log: where each observer's part begins. After them all is room for an FFT.

    `section` is the observer, if any, whose part is a ring of points.
    """

    def __init__(self, observers: Iterable[Observer], section: Section | None) -> None:
        self.section = section
        writers = loggers(observers)
        self.offsets = dict[str, int]()
        #: Where the room for the FFT begins.
        self.scratch = 0
        for log in (each.log for each in writers):
            if log.key not in self.offsets:
                self.offsets[log.key] = self.scratch
                self.scratch += log.length
        self.lines = list(dict.fromkeys(line for each in writers for line in each.lines()))
        self.length = self.scratch + 2 * max((line.padded for line in self.lines), default=0)

    @property
    def need_reading(self) -> bool:
        """Whether the results hold lines or points, which take as long to get as the log is."""
        return bool(self.lines or (self.section and self.section.keep))

    @property
    def line_rows(self) -> int:
        """The float64 numbers that an orbit needs besides: one for each line, and those of the search."""
        return len(self.lines) + SEARCH_NUMBERS if self.lines else 0

    def entered(self, entries: Mapping[LogEntry, str]) -> Updates:
        """The array `notes`, from which a back end copies a step's entries into the log.

        `entries` gives the key of each one's part. For each, the array holds its place in the log, or -1 if
        it is not due, and then its numbers.
        """
        numbers = []
        for entry, key in entries.items():
            place = entry.place + self.offsets[key]
            numbers.append(choose(entry.due, place, -1))
            numbers.extend(entry.values)
        return {slot("notes", k): number for k, number in enumerate(numbers)}
