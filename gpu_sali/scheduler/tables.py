"""Tables of starts: CSV, TSV, whitespace-separated text and `.npy`. No row is ever dropped in silence."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_sali.errors import SaliError, SaliWarning, shown
from gpu_sali.files import read_text
from gpu_sali.formulas.names import canonical
from gpu_sali.scheduler.cells import carried, number_in

Table = dict[str, NDArray[Any]]
_COMMENTS = ("#", "%", "!", "//")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 500


class Wanted(NamedTuple):
    """The names that a column may give a value to, and those of them that one must, in state order."""

    known: Sequence[str]
    needed: Sequence[str]

    def name_of(self, heading: str) -> str | None:
        """The known name that a heading means. Letter case and a unit in brackets do not matter."""
        word = canonical(re.sub(r"\s*[(\[].*[)\]]$", "", heading.strip()))
        exact = [name for name in self.known if canonical(name) == word]
        alike = exact or [name for name in self.known if canonical(name).casefold() == word.casefold()]
        return alike[0] if len(alike) == 1 else None

    def names_of(self, headings: Sequence[str], path: Path) -> list[str]:
        """A distinct name for each column. One that the scan does not use gets a plain identifier."""
        names: list[str] = []
        for number, heading in enumerate(headings, 1):
            name = self.name_of(heading)
            if name and name != heading and name in headings:  # `X` beside `x` is another column
                name = None
            if name in names:
                raise SaliError(f"'{path}' has two columns for '{name}'. Remove or rename one.")
            if name is None:
                name = re.sub(r"\W+", "_", heading).strip("_")[:64] or f"column_{number}"
                while name.casefold() in (taken.casefold() for taken in (*names, *self.known)):
                    name += "_"
            names.append(name)
        if missing := [name for name in self.needed if name not in names]:
            raise SaliError(
                f"'{path}' has no column '{missing[0]}'; it has {shown(list(headings), 120)}. "
                f"Add the column, or give '{missing[0]}' a value under [start]."
            )
        for name in set(self.known) - set(names):
            for near in get_close_matches(name, set(names) - set(self.known), n=1, cutoff=0.8):
                message = (
                    f"The column '{near}' of '{path}' is only carried along. If it is '{name}', rename it."
                )
                warnings.warn(message, SaliWarning, stacklevel=2)
        return names


def read_table(path: Path, wanted: Wanted) -> Table:
    """The columns by name. Those with a known name are finite numbers."""
    table = _read_array(path, wanted) if path.suffix.lower() == ".npy" else _read_lines(path, wanted)
    if not len(next(iter(table.values()), ())):
        raise SaliError(f"'{path}' has no rows. Add one start a row, under a header that names the columns.")
    return table


def _read_array(path: Path, wanted: Wanted) -> Table:
    try:
        with path.open("rb") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
    except OSError as error:
        raise SaliError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    except (ValueError, EOFError):
        raise SaliError(
            f"'{path}' is not a whole array of numbers. Write it again with numpy.save."
        ) from None
    rows = array[:, None] if array.ndim == 1 and len(wanted.needed) == 1 else np.atleast_2d(array)
    if array.dtype.names and array.ndim == 1:
        table = dict(
            zip(
                wanted.names_of(array.dtype.names, path),
                (array[name] for name in array.dtype.names),
                strict=True,
            )
        )
    elif rows.shape[1:] == (len(wanted.needed),):
        table = dict(zip(wanted.needed, rows.T, strict=True))
    else:
        raise SaliError(
            f"'{path}' has shape {array.shape}. Give one row a start, "
            f"with the columns {', '.join(wanted.needed)}."
        )
    for name, column in table.items():
        if column.ndim > 1 or column.dtype.kind not in ("iuf" if name in wanted.known else "iufbSU"):
            raise SaliError(
                f"The column '{name}' of '{path}' holds {column.dtype}. Give one real number a row."
            )
        if name in wanted.known:
            table[name] = _checked(column.astype(float), column, range(1, len(column) + 1), name, path)
        elif column.dtype.kind in "SU":
            table[name] = (
                np.char.decode(column, errors="replace") if column.dtype.kind == "S" else column
            ).astype(object)
    return table


def _checked(numbers: NDArray[Any], cells: Any, rows: Sequence[int], name: str, path: Path) -> NDArray[Any]:
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        cell = str(cells[bad[0]])
        problem = "is empty" if cell == "" else f"holds {shown(cell)}, which is not a finite number"
        raise SaliError(
            f"In '{path}', row {rows[bad[0]]}, column '{name}' {problem}. Give a number, or remove the row."
        )
    return numbers


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, with the number of the line that it ends on."""
    spaced = (line.replace("\t", " ").strip() if delimiter == " " else line for line in lines)
    # A stray quote in a comment must not swallow the rows after it.
    safe = (
        line.replace('"', "") if line.startswith(_COMMENTS) and line.count('"') % 2 else line
        for line in spaced
    )
    reader = csv.reader(
        (line + "\n" for line in safe), delimiter=delimiter, skipinitialspace=True, strict=False
    )
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _split(line: str, delimiter: str) -> list[str]:
    return next(_rows([line], delimiter))[1]


def _all_numbers(cells: list[str]) -> bool:
    return any(cells) and not any(math.isnan(number_in(cell)) for cell in cells if cell)


def _header(lines: list[str], wanted: Wanted, path: Path) -> tuple[int, str, list[str]]:
    """How many lines precede the data, the delimiter, and the headings. The header may be a comment."""
    best: tuple[int, str, list[str]] = (0, "", [])
    most = 0
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("#%!/ "), delimiter)
            if not line.lstrip().startswith(_COMMENTS) and _all_numbers(cells):
                if most:
                    return best
                # A line above that is no comment may be a header of other names, or a broken row.
                bare = all(above.lstrip().startswith(_COMMENTS) for above in lines[:index] if above.strip())
                if bare and len(cells) == len(wanted.needed):
                    return index, delimiter, list(wanted.needed)
                if len(cells) > 1:
                    raise SaliError(
                        f"'{path}' has {len(cells)} columns, and no header above row {index + 1} "
                        "that names them. "
                        f"Add one, such as {','.join(wanted.needed)}."
                    )
            score = len({wanted.name_of(cell) for cell in cells} - {None})
            # Of equal lines the last comment wins, and a line that is no comment is final.
            if score > most or (
                score == most > 0 and best[0] <= index and lines[best[0] - 1].startswith(_COMMENTS)
            ):
                best, most = (index + 1, delimiter, cells), score
    if not most:
        raise SaliError(
            f"'{path}' has no header that names its columns. Add one, such as {','.join(wanted.needed)}."
        )
    return best


def _read_lines(path: Path, wanted: Wanted) -> Table:
    lines = read_text(path).replace("\xa0", " ").replace("\ufeff", "").replace("\u200b", "").split("\n")
    try:
        skipped, delimiter, headings = _header(lines, wanted, path)
        names = wanted.names_of(headings, path)
        numbers, rows = _data(_rows(lines[skipped:], delimiter), skipped, names, wanted, delimiter, path)
    except csv.Error as error:
        raise SaliError(f"'{path}' is not a readable table: {error}. Close every quote.") from None
    table, marks = {}, {}
    for name, heading, cells in zip(names, headings, zip(*rows, strict=True), strict=False):
        if name in wanted.known:
            table[name] = _checked(np.array(list(map(number_in, cells))), cells, numbers, name, path)
            for mark in ".,":
                pairs = zip(numbers, cells, strict=True)
                if row := next((row for row, cell in pairs if mark in cell.partition("#")[0]), None):
                    marks[mark] = row
        elif heading or any(cells):
            table[name] = carried(cells)
    if len(marks) == 2:
        raise SaliError(
            f"'{path}' has a point in a number in row {marks['.']} and a comma in one in row "
            f"{marks[',']}, so one may "
            "separate thousands. Use one decimal mark, and no other."
        )
    return table


def _data(
    found: Iterator[tuple[int, list[str]]],
    skipped: int,
    names: list[str],
    wanted: Wanted,
    delimiter: str,
    path: Path,
) -> tuple[list[int], list[list[str]]]:
    numbers, rows, width = [], [], len(names)
    used = [index for index, name in enumerate(names) if name in wanted.known]
    last = 0
    for line, cells in found:
        first, last = skipped + last + 1, line
        if not any(cells):
            continue
        # An id such as '#12' opens a row, and not a comment.
        if cells[0].startswith(_COMMENTS) and (
            len(cells) != width or any(math.isnan(number_in(cells[i])) for i in used)
        ):
            continue
        extra = "".join(cells[width:])
        unclosed = skipped + line > first and any(
            delimiter in part for cell in cells for part in cell.split("\n")[1:]
        )
        if unclosed:
            raise SaliError(
                f"In '{path}', a quote opens in row {first} and runs over the next rows. Close it."
            )
        if (extra and not extra.startswith(_COMMENTS)) or (len(cells) < width and delimiter == " "):
            raise SaliError(
                f"In '{path}', row {first} has {len(cells)} cells, "
                f"and the header has {width} ({', '.join(names[:12])}). "
                "Give one value for each column, and quote a cell that holds the separator."
            )
        numbers.append(first)
        rows.append(cells[:width] + [""] * (width - len(cells)))
    return numbers, rows
