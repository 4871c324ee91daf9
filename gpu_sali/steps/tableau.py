"""The Runge-Kutta pair for flows that do not split, as data."""

import math
from dataclasses import dataclass, replace

import numpy as np

#: Rounding keeps the sums of a row with this many powers of the stages' times.
_MOMENTS = 3


@dataclass(frozen=True)
class Tableau:
    """An explicit method with two embedded estimates of its error."""

    order: int
    coupling: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    fine_error: tuple[float, ...]
    coarse_error: tuple[float, ...]
    #: How far the precision of its numbers lets a sum be off.
    rounding: float = 1e-14

    def __post_init__(self) -> None:
        for row, expected in ((self.weights, 1), (self.fine_error, 0), (self.coarse_error, 0)):
            if abs(math.fsum(row) - expected) > self.rounding:
                raise ValueError(f"These weights must add up to {expected}, not {math.fsum(row)}")

    @property
    def times(self) -> tuple[float, ...]:
        """How far into the step each stage looks."""
        return tuple(math.fsum(row) for row in self.coupling)

    @property
    def slots(self) -> list[int]:
        """Where each stage keeps its slopes. A place is used again once no later sum reads it."""
        rows = [*self.coupling, self.weights, self.fine_error, self.coarse_error]
        holders: list[int] = []
        places = []
        for stage in range(len(self.weights)):
            needed = {j for row in rows[stage + 1 :] for j, weight in enumerate(row) if weight}
            places.append(
                next((at for at, holder in enumerate(holders) if holder not in needed), len(holders))
            )
            holders[places[-1] : places[-1] + 1] = [stage]
        return places

    def in_float32(self) -> "Tableau":
        """The method in numbers that float32 holds exactly. Plain rounding would make the energy drift."""
        rows = tuple(map(self._rounded, self.coupling))
        return replace(self, coupling=rows, weights=self._rounded(self.weights), rounding=1e-8)

    def _rounded(self, row: tuple[float, ...]) -> tuple[float, ...]:
        """Round from the largest entry down. The rest make up for each, in the sums that set the order."""
        entries = np.array(row, float)
        powers = np.vander(self.times[: len(row)], _MOMENTS, increasing=True).T
        left = [index for index in np.argsort(np.abs(entries)) if entries[index]]
        while left:
            index = left.pop()
            change = float(np.float32(entries[index])) - entries[index]
            entries[index] += change
            kept = min(len(left), _MOMENTS)
            if kept:
                entries[left] -= np.linalg.lstsq(powers[:kept, left], change * powers[:kept, index])[0]
        return tuple(entries.tolist())


# Dormand and Prince's 8(5,3) pair: Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I.
# fmt: off
DOP853 = Tableau(
    8,
    (
        (),
        (0.05260015195876773,),
        (0.0197250569845379, 0.0591751709536137),
        (0.02958758547680685, 0, 0.08876275643042054),
        (0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792),
        (0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242),
        (0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125),
        (0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
         0.008273789163814023),
        (0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671,
         20.154067550477894, -43.48988418106996),
        (0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193,
         15.279233632882423, -33.28821096898486, -0.020331201708508627),
        (-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927,
         -18.52006565999696, 22.739487099350505, 2.4936055526796523, -3.0467644718982196),
        (2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
         27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303, 0.6433927460157636),
    ),
    (0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259),
    (0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
     -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294),
    (-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     -0.4226823213237919, -0.1521609496625161, 0.20136540080403034, 0.02265179219836082),
)
# fmt: on
