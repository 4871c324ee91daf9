"""What the commands print."""

import hashlib
import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from gpu_sali.charts.words import DISSIPATIVE, conditions, kind_names
from gpu_sali.engine.bands import VERDICTS
from gpu_sali.errors import printable
from gpu_sali.formulas.names import canonical
from gpu_sali.scheduler.scan import ORBIT, Scan
from gpu_sali.store.result import Result
from gpu_sali.store.survey import ESCAPED, FAILED, FORBIDDEN, PENDING, concerns, shares_of, survey


def slug(text: str) -> str:
    """A user's text as part of a file name."""
    plain = unicodedata.normalize("NFKD", canonical(text)).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[^a-z0-9.-]+", "-", plain)[:40].strip("-.") or "scan"


def default_name(name: str, scan: Scan) -> str:
    """A file name that is safe everywhere, and that no other scan gets."""
    table: dict[str, Any] = scan.table(scan.settings) | {"title": scan.digest()}
    table["start"] = {
        key: value for key, value in table["start"].items() if key != "file" or not scan.columns
    }
    return f"{slug(name)}-{hashlib.sha256(json.dumps(table).encode()).hexdigest()[:8]}"


def print_rows(rows: Iterable[Sequence[str]], indent: str = "") -> None:
    """Print aligned columns."""
    table = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def warn(messages: Iterable[str]) -> None:
    """Print warnings."""
    sys.stdout.flush()
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)


def summarise(result: Result, more: Sequence[tuple[str, str]]) -> None:
    """Print what a result holds, then the rows `more`, then any warnings."""
    found, run = survey(result), result.table["run"]
    counts, shares, names = found.counts, shares_of(found.counts), kind_names(result.table, typeset=False)
    title = result.attrs.get("title") or result.attrs.get("system") or "scan"
    print_rows([[f"{title}: {conditions(result.table, result.at)}"]])
    rows = [
        ("axis", f"{name}: {len(values):,} from {values[0]:g} to {values[-1]:g}")
        for name, values in result.axes.items()
        if name != ORBIT
    ]
    rows += (
        [("table", f"{len(result.axes[ORBIT]):,} rows of {', '.join(result.columns)}")]
        if result.columns
        else []
    )
    rest = "".join(f", {counts[kind]:,} {names[kind]}" for kind in (FORBIDDEN, PENDING) if counts[kind])
    rows.append(("orbits", f"{counts[:PENDING].sum():,}{rest}"))
    for kind in range(PENDING if counts[:PENDING].any() else 0):
        if kind < ESCAPED:
            verdict = "" if result.attrs.get("dissipative") else f" ({VERDICTS[kind]})"
            rows.append((f"band {kind}", f"{shares[kind]:6.1%}  {names[kind]}{verdict}"))
        elif counts[kind]:
            rows.append((names[kind], f"{shares[kind]:6.1%}  {counts[kind]:,} orbits"))
    step = f", step {run['step']:.4g}" if "step" in run else ""
    rows.append(("method", f"{run['method']}{step}, {run['precision']}"))
    if found.worst_error is not None:
        rows.append(("energy error", f"worst {found.worst_error:.2g}, tolerance {run['tolerance']:g}"))
    rows += [("note", DISSIPATIVE)] * bool(result.attrs.get("dissipative"))
    if counts[FAILED]:
        rows.append(
            (
                "note",
                "A failed orbit met a singular point, ran away with no 'escape' set, or used up max_steps.",
            )
        )
    if counts[PENDING]:
        rows.append(("note", "The scan is not finished. Run the same command again to go on."))
    print_rows([*rows, *more], "  ")
    warn(concerns(result, found))
