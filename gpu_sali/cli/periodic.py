"""The command that finds periodic orbits, and what it prints."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpu_sali.cli.options import Changes, Direction, Machine, Maxima, Overwrite, Period, Plane
from gpu_sali.errors import SaliError, listed, shown

if TYPE_CHECKING:
    from gpu_sali.store.periodic import Orbits

#: The most rows of a table that are printed, and the most values of a point or multipliers in a row.
_MOST_ROWS = 60
_MOST_VALUES = 4
#: A value under this share of its variable's size is printed as 0. Flows are followed no more closely.
_NOISE = 1e-12


def periodic(
    changes: Changes,
    machine: Machine,
    scan: Annotated[str, Argument(help="A scan file, a shipped scan or a result. Its starts are the seeds.")],
    periods: Annotated[
        str, Option(metavar="1:8", help="In iterates or points of the section: a range, or a list 1,2,4.")
    ] = "1:8",
    points: Annotated[str | None, Option(metavar="N", help="Seeds along each range of the starts.")] = None,
    plane: Plane = None,
    direction: Direction = None,
    period: Period = None,
    maxima: Maxima = None,
    out: Annotated[
        Path | None, Option("-o", "--out", metavar="FILE", help="A .nc, which `plot` can draw, or a .csv.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the periodic orbits of a scan; in a sweep, their families and bifurcations."""
    from gpu_sali.cli import reports
    from gpu_sali.plans.edits import assignments
    from gpu_sali.plans.scan import read_scan
    from gpu_sali.store.export import check_output
    from gpu_sali.store.periodic import SUFFIXES, Orbits, write_orbits
    from gpu_sali.store.rerun import source_of
    from gpu_sali.studies.periodic_orbits import find_orbits

    wanted = _read_periods(periods)
    source = changes.applied(source_of(scan), points)
    resolved = read_scan(source)
    given = {"plane": plane and assignments([plane], "--plane"), "direction": direction}
    given |= {"period": period, "maxima": maxima}
    section = {key: value for key, value in given.items() if value} or None

    # The usual name tells the search from all others, so whatever it holds is the same.
    path = out or Path(f"{reports.default_name(f'{source.name}-periodic', resolved, wanted, section)}.nc")
    check_output(path, SUFFIXES, overwrite or not out)
    found = find_orbits(resolved, machine.hardware(), wanted, section)
    orbits = Orbits(found.dataset)
    print_orbits(orbits)
    write_orbits(orbits, path)
    print(f"wrote {path}")
    reports.warn(found.warnings)


def _read_periods(text: str) -> list[int]:
    """The periods in a list of numbers and ranges, such as 1:4,8."""
    from gpu_sali.plans.edits import split
    from gpu_sali.studies.periodic_orbits import read_periods

    found: list[int] = []
    for part in split(text):
        ends = [each.strip() for each in part.split(":")]
        if len(ends) > 2 or not all(map(str.isdecimal, ends)):
            raise SaliError(f"--periods is {shown(text)}. Give a range such as 1:8, or a list such as 1,2,4.")
        limits = read_periods(map(int, ends))
        found += range(limits[0], limits[-1] + 1)
    return found


def print_orbits(orbits: "Orbits") -> None:
    """A table of the orbits, or in a sweep of their families and bifurcations; and then a summary."""
    from gpu_sali.cli.reports import print_rows

    if not orbits.count:
        print("no periodic orbits")
        return
    has_families = "family" in orbits and orbits.still_swept
    _print_table(_family_rows(orbits) if has_families else _orbit_rows(orbits))
    if has_families and orbits.bifurcations:
        _print_table(_bifurcation_rows(orbits))
    print_rows(_summary(orbits))


def _print_table(rows: list[list[str]]) -> None:
    from gpu_sali.cli.reports import print_rows

    print_rows(rows[: _MOST_ROWS + 1])
    if (left := len(rows) - 1 - _MOST_ROWS) > 0:
        print(f"... and {left:,} more, which are in the file")
    print()


def _some(texts: list[str]) -> str:
    return ", ".join(texts if len(texts) <= _MOST_VALUES else [*texts[:_MOST_VALUES], "..."])


def _multiplier_text(value: complex) -> str:
    return f"{value.real:.7g}" if value.imag == 0 else f"{value.real:.4g}{value.imag:+.4g}i"


def _orbit_rows(orbits: "Orbits") -> list[list[str]]:
    """A row for each orbit. Those that will not be printed are empty."""
    swept = orbits.still_swept
    formats = {"period": "d", "duration": ".11g", "unstable": "d", "residual": ".0e", "seeds": ",d"}
    if "map" in orbits.table["system"] and not orbits.is_driven:
        del formats["duration"]
    first_point = f"first point ({_some(orbits.variables)})"
    rows = [["orbit", *swept, *formats, "multipliers", first_point]]
    for index in range(min(orbits.count, _MOST_ROWS)):
        row = [str(orbits["orbit"][index])]
        row += [f"{orbits.values(name)[index]:.6g}" for name in swept]
        row += [format(orbits[word][index], style) for word, style in formats.items()]
        multipliers = sorted(orbits["multipliers"][index], key=lambda each: -round(abs(each), 8))
        row.append(_some([_multiplier_text(each) for each in multipliers]))
        point = orbits.points(index)[:, 0]
        point[abs(point) < _NOISE * orbits.sizes] = 0
        row.append(_some([f"{each:.8g}" for each in point]))
        rows.append(row)
    return rows + [[]] * (orbits.count - _MOST_ROWS)


def _members(orbits: "Orbits") -> dict[int, Any]:
    """The indices of each family's orbits, with the shortest periods first."""
    import numpy as np

    order = np.lexsort((orbits["family"], orbits["period"]))
    families = orbits["family"][order]
    groups = np.split(order, np.flatnonzero(np.diff(families)) + 1)
    return {int(orbits["family"][group[0]]): group for group in groups}


def _family_rows(orbits: "Orbits") -> list[list[str]]:
    name = orbits.swept[0]
    at = orbits.values(name)
    periods = orbits["period"]
    unstable = orbits["unstable"]
    seeds = orbits["seeds"]
    rows = [["family", "period", f"from {name}", f"to {name}", "orbits", "stable ones", "seeds"]]
    for family, own in _members(orbits).items():
        ends = [f"{at[own].min():.6g}", f"{at[own].max():.6g}"]
        counts = [len(own), (unstable[own] == 0).sum(), seeds[own].sum()]
        rows.append([str(family), str(periods[own[0]]), *ends, *(f"{each:,}" for each in counts)])
    return rows


def _bifurcation_rows(orbits: "Orbits") -> list[list[str]]:
    periods = {family: orbits["period"][own[0]] for family, own in _members(orbits).items()}
    rows = [["family", "period", "bifurcation", f"at {orbits.swept[0]}"]]
    for each in sorted(orbits.bifurcations, key=lambda each: periods[each["family"]]):
        rows.append([str(each["family"]), str(periods[each["family"]]), each["kind"], f"{each['at']:.8g}"])
    return rows


def _summary(orbits: "Orbits") -> list[tuple[str, str]]:
    attrs = orbits.dataset.attrs
    by_period = sorted(Counter(orbits["period"].tolist()).items())
    stable = (orbits["unstable"] == 0).sum()
    rows = [
        ("orbits", f"{orbits.count:,}, of which {stable:,} stable"),
        ("by period", listed(f"{period}: {count:,}" for period, count in by_period)),
        ("seeds", f"{attrs['seeds']:,}. {_on_completeness(orbits)}"),
    ]
    return rows if attrs["surface"] == "phase plot" else [("points", attrs["surface"]), *rows]


def _on_completeness(orbits: "Orbits") -> str:
    """Whether more seeds would find more. Things that were found only once hint at others that were not.

    That is the reasoning of Good (1953), Biometrika 40, 237.
    """
    import numpy as np

    what = "orbit"
    seeds = orbits["seeds"]
    periods = orbits["period"]
    if "family" in orbits:
        what = "family"
        members = _members(orbits).values()
        seeds = np.array([seeds[own].sum() for own in members])
        periods = np.array([periods[own[0]] for own in members])
    rare = periods[seeds <= 1]
    if not len(rare):
        return (
            f"They led to each {what} at least {seeds.min():,} times, so more are unlikely to find another."
        )
    return (
        f"At most one led to {len(rare):,} of the {len(seeds):,}, from period {rare.min()} up, "
        "so more seeds may find more."
    )
