"""The systems that a scan runs through: each set of values of its parameters and its energy is a *slice*."""

from collections.abc import Sequence

import numpy as np

from gpu_sali.formulas.graph import Node
from gpu_sali.formulas.traversal import depends
from gpu_sali.plans.scan import Scan
from gpu_sali.plans.starts import Indices
from gpu_sali.systems.model import Floats, Values


class Sweep:
    """The slices of a scan, each as a column of *values*.

    The rows are the swept `inputs`, the `varying` parameters, and any energy. If k is swept, and the system
    has the parameter a = 2k and the energy E, a column is [k, a, E].

    A parameter that serves only the starts does not count, since it changes no orbit.
    """

    def __init__(self, scan: Scan, formulas: Sequence[Node]) -> None:
        """`formulas` are those that matter besides the system's own."""
        model = scan.model
        self._starts = starts = scan.starts
        recipe = starts.recipe
        needed = [
            name
            for name, node in model.parameters.items()
            if name in model.own_parameters or depends(formulas, [node])
        ]
        shared = starts.fixed_parameters()
        self.fixed = {name: shared[name] for name in needed if name in shared}
        self.varying = [name for name in needed if name not in shared]
        self.has_energy = recipe.energy is not None and model.conserves_energy

        nodes = [recipe.parameters[name] for name in self.varying]
        if recipe.energy is not None and self.has_energy:
            nodes.append(recipe.energy)
        causes = [name for name in starts.varying if depends(nodes, [recipe.inputs[name]])]
        self.inputs = [name for name in causes if name in starts.named and name not in model.variables]
        self._nodes = [*(recipe.inputs[name] for name in self.inputs), *nodes]

        #: A column of values for each slice, in rising order; and the slice of each start.
        self.table, self._slices = self._distinct_values()
        #: Whether the slices lie along one input, so that there are systems between them too.
        self.is_continuous = len(causes) == len(self.inputs) == 1 and self.count > 1

    def _distinct_values(self) -> tuple[Floats, Indices]:
        starts = self._starts
        if not self._nodes:
            return np.empty((0, 1)), np.broadcast_to(0, starts.shape)
        values = np.array(np.broadcast_arrays(*starts.recipe.evaluate(self._nodes, starts.inputs())), float)
        table, slices = np.unique(values.reshape(len(values), -1), axis=1, return_inverse=True)
        return table, np.broadcast_to(slices.reshape(values.shape[1:]), starts.shape)

    @property
    def count(self) -> int:
        """The number of slices."""
        return int(self.table.shape[1])

    def slices_of(self, indices: Indices) -> Indices:
        """The slices of some starts, which are given by their indices in the flattened grid."""
        return self._slices[np.unravel_index(indices, self._starts.shape)]

    def values_at(self, parameter: Floats) -> Floats:
        """The values of a continuous sweep, anywhere along its input."""
        starts = self._starts
        found = starts.recipe.evaluate(self._nodes, starts.fixed | {self.inputs[0]: parameter})
        return np.array(np.broadcast_arrays(*found), float)

    def parameters_in(self, values: Floats) -> Values:
        """All the parameters, by name."""
        return self.fixed | dict(zip(self.varying, values[len(self.inputs) :], strict=False))

    def energy_in(self, values: Floats) -> Floats:
        """The energy, if the scan gives one."""
        return values[-1]

    def named_in(self, values: Floats) -> dict[str, Floats]:
        """The values that are swept, by name."""
        return dict(zip([*self.inputs, *self.varying], values, strict=False))
