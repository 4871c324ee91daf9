"""The layout of a text table: its delimiter, its header, its comments and its rows."""

import csv
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from gpu_sali.errors import SaliError, SaliWarning
from gpu_sali.scheduler.cells import number_in
from gpu_sali.scheduler.headings import Wanted

_COMMENTS = ("#", "%", "!", "//")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 500
_ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")


def rows_of(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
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
    return next(rows_of([line], delimiter))[1]


def _all_numbers(cells: list[str]) -> bool:
    return any(cells) and not any(math.isnan(number_in(cell)) for cell in cells if cell)


def find_header(lines: list[str], wanted: Wanted, path: Path) -> tuple[int, str, list[str]]:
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


def data_rows(
    found: Iterator[tuple[int, list[str]]],
    skipped: int,
    names: list[str],
    wanted: Wanted,
    delimiter: str,
    path: Path,
) -> tuple[list[int], list[list[str]]]:
    """The line number and the cells of each row that holds a start."""
    numbers, rows, width = [], [], len(names)
    used = [index for index, name in enumerate(names) if name in wanted.known]
    last = 0
    for line, cells in found:
        first, last = skipped + last + 1, line
        if not any(cells) or _is_comment(cells, width, used):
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
    if rows and any(cell.casefold().rstrip(":") in _SUMMARIES for cell in rows[-1]):
        message = (
            f"The last row of '{path}' looks like a total, and is run as a start. If it is one, remove it."
        )
        warnings.warn(message, SaliWarning, stacklevel=2)
    return numbers, rows


def _is_comment(cells: list[str], width: int, used: list[int]) -> bool:
    """An id such as '#12', or a spreadsheet's '#N/A', opens a row and not a comment."""
    if not cells[0].startswith(_COMMENTS) or _ERROR_CELL.fullmatch(cells[0]):
        return False
    is_id = 0 not in used and len(cells) == width and cells[0] not in _COMMENTS
    return not (is_id and any(not math.isnan(number_in(cells[index])) for index in used))
