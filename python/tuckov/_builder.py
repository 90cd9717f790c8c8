"""Models that are built in Python."""

import copy
from collections.abc import Mapping

from numpy.typing import ArrayLike

from ._errors import InputError
from ._matrices import Sparse, square
from ._model import Model
from ._recipe import Declarations, Event, Recipe, Value, Variable, named, spelled


class Builder:
    """A model as variables and events. Expressions are numbers, or texts in PRISM's syntax.

    >>> queue = Builder("queue")
    >>> queue.constant("arrival", 1.0)
    >>> queue.variable("jobs", 0, 3)
    >>> queue.event("arrive", "arrival", when="jobs < 3", update={"jobs": "jobs + 1"})
    >>> queue.event("serve", 2.0, when="jobs > 0", update={"jobs": "jobs - 1"})
    >>> round(queue.build().steady("jobs = 3").value * 15, 5)
    1.0
    """

    def __init__(self, name: str = "model") -> None:
        self._declared = Declarations(name)
        self._taken: set[tuple[str, str]] = set()

    def constant(self, name: str, value: Value) -> None:
        """Declares a constant, which a study can vary and `sensitivity` can differentiate by.

        Its value may be an expression of earlier constants.
        """
        self._take("variable or constant", name)
        self._declared.constants.append((name, spelled(value)))

    def variable(
        self,
        name: str,
        lower: int | str | None = 0,
        upper: int | str | None = None,
        *,
        initial: int | str | None = None,
        component: str | None = None,
    ) -> None:
        """Declares an integer variable.

        Args:
            name: Its name.
            lower: Its least value, or None if it has none. It may depend on constants.
            upper: Its greatest value, or None. An update that leaves the range is an error.
            initial: Its value at the start. By default `lower`, or else 0.
            component: The name of its component. By default Tuckov groups the variables.
        """
        self._take("variable or constant", name)
        least, most, start = (None if it is None else spelled(it) for it in (lower, upper, initial))
        self._declared.variables.append(Variable(name, least, most, start, False, component))

    def boolean(self, name: str, *, initial: bool = False, component: str | None = None) -> None:
        """Declares a variable that is true or false."""
        self._take("variable or constant", name)
        start = "1" if initial else "0"
        self._declared.variables.append(Variable(name, "0", "1", start, True, component))

    def event(
        self,
        name: str,
        rate: Value = 1.0,
        *,
        when: str = "true",
        update: Mapping[str, Value] | None = None,
        factors: Mapping[str, Sparse | ArrayLike] | None = None,
    ) -> None:
        """Adds an event that occurs after an exponential delay.

        Args:
            name: Its name in `throughput(name)`. Several events may share it.
            rate: Its rate, which may depend on the state.
            when: The condition under which it can occur.
            update: The new values of variables. Each is found from the state before the event.
            factors: A Kronecker term, as a SciPy or NumPy matrix for each variable that takes
                part. The variable goes from i to j with the entry (i, j) as a factor of the rate.
                It must run from 0 to the last row. Leave out the negative diagonal of a generator.
        """
        matrices = [(variable, square(matrix)) for variable, matrix in (factors or {}).items()]
        event = Event(name, spelled(rate), spelled(when), named(update), matrices, None)
        self._declared.events.append(event)

    def immediate(
        self,
        name: str,
        weight: Value = 1.0,
        *,
        when: str,
        update: Mapping[str, Value],
        priority: int = 1,
    ) -> None:
        """Adds an event that takes no time.

        Among those of the highest `priority` that can occur, one is drawn by its `weight`.
        """
        if not 0 <= priority < 2**32:
            raise InputError(f"event `{name}`: the priority {priority} is out of range")
        event = Event(name, spelled(weight), spelled(when), named(update), [], priority)
        self._declared.events.append(event)

    def label(self, name: str, condition: str) -> None:
        """Names a condition as one of the model's own measures."""
        self._take("label", name)
        self._declared.labels.append((name, spelled(condition)))

    def reward(
        self, name: str, states: Value = 0, *, events: Mapping[str, Value] | None = None
    ) -> None:
        """Names a reward as one of the model's own measures.

        `states` is earned per unit of time, and `events` has what each occurrence earns.
        """
        self._take("reward", name)
        self._declared.rewards.append((name, spelled(states), named(events)))

    def build(self, constants: Mapping[str, Value] | None = None) -> Model:
        """The model as it is declared so far, perhaps with other values of its constants.

        Raises:
            InputError: An expression cannot be read. The message names its event or variable.
        """
        declared = copy.deepcopy(self._declared)
        return Model(Recipe(declared.name, declarations=declared, constants=named(constants)))

    def _take(self, kind: str, name: str) -> None:
        if (kind, name) in self._taken:
            raise InputError(f"there is a {kind} `{name}` already")
        self._taken.add((kind, name))
