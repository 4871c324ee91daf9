"""The Lagrangian descriptor with p = 1/2: Lopesino and others (2017), Int. J. Bifurc. Chaos 27, 1730001.

    M = ∫ Σᵢ |dxᵢ/dt|^p dt,    and for a map    M = Σₙ Σᵢ |xᵢ(n + 1) - xᵢ(n)|^p.

Over a chart of starts, M has a cusp along each stable manifold. In a backward run it shows the unstable ones.
"""

from gpu_sali.codegen.routine import Updates, slot
from gpu_sali.equations.equations import Equations
from gpu_sali.equations.moment import Moment
from gpu_sali.formulas.graph import Node, any_of, choose, greatest, is_finite, total
from gpu_sali.integrators.dense import Arc
from gpu_sali.integrators.speed_quadrature import SpeedQuadrature
from gpu_sali.observers.base import INDICATORS, Indicator, Search


@INDICATORS.add
class Descriptor(Indicator):
    """The registers hold M and the number of steps; or for a map, M and the last iterate."""

    name, label = "descriptor", "Lagrangian descriptor"
    samples_steps = False
    searches_every_step = True

    def vectors(self, dimension: int) -> int:
        return 0

    def _quadratures(self, equations: Equations) -> list[SpeedQuadrature]:
        """One for each variable, since each has cusps of its own."""
        return [SpeedQuadrature(self.scratch(f"speed_{k}")) for k in range(equations.model.dimension)]

    def _last_iterate(self, now: Moment) -> Updates:
        state = now.equations.model.state
        return {self.register(f"LAST_{k}"): now.value(each) for k, each in enumerate(state)}

    def begin(self, start: Moment) -> Updates:
        updates = start.sums(self.register("SUM"))
        return updates | ({self.register("COUNT"): 0} if start.is_flow else self._last_iterate(start))

    def searches_steps(self, equations: Equations) -> bool:
        return True

    def search_step(self, arc: Arc) -> Search:
        """The variables' loops go round together, until all are over.

        Each integrates its own variable's term. The whole integrand only sets the scale of their errors.
        """
        equations = arc.end.equations
        so_far = self.register("SUM")
        usual = so_far / greatest(self.register("COUNT"), 1)
        integrand = total(abs(rate) ** 0.5 for rate in equations.field)

        quadratures = self._quadratures(equations)
        first: Updates = {}
        following: Updates = {}
        for variable, each in zip(equations.model.state, quadratures, strict=True):
            first |= each.first(integrand, arc, is_finite(so_far))
            following |= Search(first, each.following(variable, [], arc, usual), each.over).rounds

        over = slot(self.scratch("all"), 0)
        for updates in (first, following):
            updates[over] = choose(any_of(updates[each.over] <= 0 for each in quadratures), 0, 1)
        return Search(first, following, over)

    def update(self, step: Moment) -> Updates:
        if step.is_flow:
            count = self.register("COUNT")
            area = total(each.area for each in self._quadratures(step.equations))
            return step.add(self.register("SUM"), area) | {count: choose(step.length > 0, count + 1, count)}

        # The registers hold the last iterate, wrapped. The state itself is the map's image of that, not yet
        # wrapped, so an angle that passes the end of its range makes no jump.
        image = step.equations.model.state
        changes = [each - self.register(f"LAST_{k}") for k, each in enumerate(image)]
        length = total(abs(each) ** 0.5 for each in changes)
        return self._last_iterate(step) | step.add(self.register("SUM"), length)

    def read(self, end: Moment) -> list[Node]:
        return [self.register("SUM")]
