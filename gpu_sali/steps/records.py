"""The greatest, the least and the mean of users' formulas along an orbit.

Inside a flow's step a formula is taken to be the cubic that has its value and its slope at both ends.
"""

from gpu_sali.formulas.graph import NAN, Node, at_most, below, choose, greatest, is_finite, least
from gpu_sali.steps.blueprint import Blueprint
from gpu_sali.steps.control import accumulate
from gpu_sali.steps.routine import register


class Records:
    """Each has three registers: the result so far, and the formula's last value and slope."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.flow = blueprint, blueprint.model.kind != "map"
        self.running = {
            name: [register(f"RECORD_{index}{part}") for part in ("", "_VALUE", "_SLOPE")]
            for index, (name, record) in enumerate(blueprint.records.items())
            if record.reduction != "final"
        }

    def _now(self, name: str, clock: Node | float, changes: dict[Node, Node] | None = None) -> list[Node]:
        """The formula and its slope; a minimum is kept as the maximum of the negative."""
        reduction, node = self.blueprint.records[name]
        node = -node if reduction == "min" else node
        slopes = self.blueprint.rates_of([node]) if self.flow else []
        return self.blueprint.at(
            [node, *(choose(is_finite(each), each, 0) for each in slopes)], clock, changes
        )

    def begin(self) -> dict[Node, Node]:
        """The registers at time 0 on the clock."""
        updates: dict[Node, Node] = {}
        for name, (result, *last) in self.running.items():
            now = self._now(name, 0)
            mean = self.blueprint.records[name].reduction == "mean"
            updates |= dict(zip(last, now, strict=False)) | {result: 0 * now[0] if mean else now[0]}
        return updates

    def update(self, step: Node, clock: Node, state: dict[Node, Node]) -> dict[Node, Node]:
        """The registers after a step of length `step`, which led to `state`."""
        updates: dict[Node, Node] = {}
        for name, (result, before, was) in self.running.items():
            value, *slope = self._now(name, clock, state)
            mean, area, peak = self.blueprint.records[name].reduction == "mean", value, value
            if self.flow:
                updates |= {before: value, was: slope[0]}
                first, last = step * was, step * slope[0]
                area = step * ((before + value) / 2 + (first - last) / 12)
                turned = below(0, first) & below(last, 0)
                summit = _summit(before, value, first, last)
                # At a kink the cubic could rise above the tangents.
                peak = greatest(value, choose(turned, least(summit, before + first, value - last), value))
            highest = choose(at_most(peak, peak), greatest(result, peak), peak)  # once not real, it stays so
            updates |= (
                accumulate(result, area, self.blueprint.precision == "float32") if mean else {result: highest}
            )
        return updates

    def read(self, clock: Node) -> dict[str, Node]:
        """Each record's value when the clock shows `clock`."""
        found = {}
        for name, (reduction, node) in self.blueprint.records.items():
            (now,) = self.blueprint.at([node], clock)
            result = self.running[name][0] if name in self.running else NAN
            mean = choose(below(0, clock), result / clock, now)
            found[name] = {"max": result, "min": -result, "mean": mean, "final": now}[reduction]
        return found


def _summit(before: Node, after: Node, first: Node, last: Node) -> Node:
    """The top of the cubic on [0, 1] with these values, and with the slopes `first` > 0 > `last`."""
    rise = after - before
    second, third = 3 * rise - 2 * first - last, first + last - 2 * rise
    place = least(first / (greatest(second * second - 3 * third * first, 0) ** 0.5 - second), 1)
    return before + place * (first + place * (second + place * third))
