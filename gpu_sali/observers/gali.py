"""GALI K, the volume spanned by K unit deviation vectors: Skokos, Bountis and Antonopoulos (2007).

On a chaotic orbit it falls as exp(-Σ (λ1 - λi) t), for i from 2 to K.
"""

import math

from gpu_sali.codegen.routine import Updates
from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import ONE, Node, any_of, equal
from gpu_sali.observers import triangle
from gpu_sali.observers.base import INDICATORS, Indicator


@INDICATORS.add
class Gali(Indicator):
    name = "gali3"
    pattern = "gali[1-9][0-9]{0,3}"
    whole_run = False
    is_logarithmic = True
    measures_alignment = True

    def __init__(self, name: str) -> None:
        self.name = name
        self.order = int(name[4:])
        self.label = f"GALI {name[4:]}"

    def vectors(self, dimension: int) -> int:
        return self.order

    def measures_while(self) -> Node | None:
        """Once a factor of the volume has underflowed, it stays 0."""
        return ~any_of(equal(triangle.entry(j, j), 0) for j in range(1, self.order))

    def begin(self, start: Moment) -> Updates:
        return triangle.begin_columns(self.order)

    def update(self, step: Moment) -> Updates:
        return triangle.update_columns(step, self.order)[0]

    def read(self, end: Moment) -> list[Node]:
        return [abs(math.prod((triangle.entry(j, j) for j in range(1, self.order)), start=ONE))]
