"""A solved distribution as a compact vector."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import InputError
from ._results import Result
from .htd import Htd


class Component(NamedTuple):
    """A group of variables, which is one mode of a `Distribution`.

    Attributes:
        name: Its name.
        variables: The names of its variables.
        states: Their values, with a row for each position of the mode.
    """

    name: str
    variables: tuple[str, ...]
    states: NDArray[np.int64]


class Distribution(Htd):
    """The long-run distribution of a model, which `Model.distribution` gives.

    Attributes:
        components: What each mode stands for.
        result: The measures that it was solved for.
    """

    def __init__(self, vector: _native.Vector, components: list[Component], result: Result) -> None:
        super().__init__(vector)
        self.components, self.result = components, result

    def marginal(self, variable: str) -> dict[int, float]:
        """The probability of each value of a variable."""
        for component, shares in zip(self.components, self.marginals()):
            if variable in component.variables:
                column = component.states[:, component.variables.index(variable)]
                values, positions = np.unique(column, return_inverse=True)
                return dict(zip(values.tolist(), np.bincount(positions, shares).tolist()))
        raise InputError(f"the model has no variable `{variable}`")

    def probability(self, state: Mapping[str, int]) -> float:
        """The probability that these variables have these values. The others are summed over."""
        known = {name for component in self.components for name in component.variables}
        if unknown := state.keys() - known:
            raise InputError(f"the model has no variable `{min(unknown)}`")
        factors = []
        for component in self.components:
            columns = [k for k, name in enumerate(component.variables) if name in state]
            wanted = [state[component.variables[k]] for k in columns]
            factors.append((component.states[:, columns] == wanted).all(axis=1))
        return self.dot(Htd.rank_one(factors, self.tree))
