"""The first deviation vector, at unit length in the user's units.

On a chaotic orbit it turns towards the most unstable direction. On a lattice, its squares show where the
chaos is: Skokos, Gkolias and Flach (2013), Phys. Rev. Lett. 111, 064101.
"""

from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import NEVER, Node, total
from gpu_sali.observers.base import INDICATORS, Indicator
from gpu_sali.observers.dimensions import VARIABLE


@INDICATORS.add
class Vector(Indicator):
    name, label = "vector", "deviation vector"
    dimensions = (VARIABLE,)
    leading_growth_only = True

    def vectors(self, dimension: int) -> int:
        return 1

    def needs_last_vectors(self) -> Node | None:
        return NEVER  # it does need them, and never ends an orbit early

    def read(self, end: Moment) -> list[Node]:
        components = end.vector(0)
        inverse_length = total(each**2 for each in components) ** -0.5
        return [each * inverse_length for each in components]
