"""The cells of a text table, as spreadsheets and Fortran write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_sali.errors import SaliError
from gpu_sali.formulas.constants import constant

_PLAIN = str.maketrans("−–dD,", "--ee.")
#: Formulas that cannot be a date or a range in disguise.
_FORMULA = re.compile(r"[-+]?[0-9]+ ?/ ?[0-9]+|.*(pi|π|sqrt).*")
#: Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"^([-+]?[0-9]?\.[0-9]+)(?=[-+][0-9]{3}$)")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DECIMAL = re.compile(r"[-+]?(0|[1-9][0-9]{0,14})?([.,][0-9]*([eEdD][-+]?[0-9]+)?|[eE][-+][0-9]+)?")


def number_in(cell: str) -> float:
    """The finite number that a cell holds, or NaN."""
    text = cell.partition("#")[0].strip()
    with suppress(ValueError):
        value = float(_BARE_EXPONENT.sub(r"\1e", text.translate(_PLAIN)))
        return value if math.isfinite(value) and "_" not in text else math.nan
    with suppress(SaliError):
        return constant(text, "a cell") if _FORMULA.fullmatch(text) else math.nan
    return math.nan


def numbers_in(cells: Sequence[str]) -> NDArray[Any]:
    """`number_in` of each cell, and many times as fast where all are plain."""
    with suppress(ValueError):
        if "_" not in "".join(cells):
            return np.fromiter(map(float, cells), float, len(cells))
    return np.array(list(map(number_in, cells)))


def carried(cells: Sequence[str]) -> NDArray[Any]:
    """A column that the scan does not use. It stays text unless nothing is lost as numbers, as in '007'."""
    if all(map(_WHOLE.fullmatch, cells)):
        return np.fromiter(map(int, cells), np.int64, len(cells))
    if all(map(_DECIMAL.fullmatch, cells)):
        numbers = numbers_in(cells)
        if (
            len(set(cells)) == len(np.unique(numbers))
            and np.isfinite(numbers).sum() == sum(map(bool, cells)) > 0
        ):
            return numbers
    return np.array(cells, object)
