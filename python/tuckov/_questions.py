"""The questions that both a model and a study answer."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._errors import InputError
from ._matrices import real
from ._options import Measures, Options, gathered, listed, pairs
from ._recipe import Path, Recipe, Value, named

Answer = TypeVar("Answer")


class Question(NamedTuple):
    """The last call of an analysis, in the form that the native part expects."""

    kind: str
    times: Sequence[float] | None = None
    failure: str = ""
    properties: Sequence[tuple[str, str]] = ()
    has_file: bool = False
    select: Sequence[str] = ()
    constants: Sequence[tuple[str, str]] = ()


def _times(times: ArrayLike) -> list[float]:
    return list(real(np.atleast_1d(times), 1).tolist())


class Questions(ABC, Generic[Answer]):
    _recipe: Recipe

    @abstractmethod
    def _ask(self, question: Question, options: dict[str, Any]) -> Answer: ...

    def steady(
        self,
        measures: Measures = None,
        *,
        top: int | None = None,
        distribution_file: Path | None = None,
        save: Path | None = None,
        checkpoint: float | None = None,
        resume: Path | None = None,
        **options: Unpack[Options],
    ) -> Answer:
        """The value of each measure in the long run.

        Args:
            measures: Expressions in PRISM's syntax: a dict by their names, a list, or just one.
                A condition gives its probability, and a number its mean. By default they are the
                model's labels and rewards, or else its variables.
            top: Adds so many of the most likely states, as measures named like "x=1,y=0".
            distribution_file: A CSV file that gets the probability of every state.
            save: A file that gets the distribution and the model, however the run ends.
            checkpoint: The seconds between two saves during the run. By default 60.
            resume: A saved file of this model to go on from.
            options: Tolerances, limits and methods. See `Options`.

        Raises:
            InputError: The model, a measure or an option is wrong.
            NotConverged: The run missed its tolerance. The exception has the best result.
        """
        files = {"distribution_file": distribution_file, "save": save, "resume": resume}
        every = gathered(measures, options, top=top, checkpoint=checkpoint, **files)
        return self._ask(Question("steady"), every)

    def transient(
        self,
        measures: Measures = None,
        *,
        times: ArrayLike,
        top: int | None = None,
        distribution_file: Path | None = None,
        **options: Unpack[Options],
    ) -> Answer:
        """The value of each measure at the `times`, and its integral up to them, as arrays.

        `top` looks at the latest time, and `distribution_file` takes only one. The other
        arguments are those of `steady`.
        """
        every = gathered(measures, options, top=top, distribution_file=distribution_file)
        return self._ask(Question("transient", _times(times)), every)

    def mttf(
        self,
        failure: str,
        measures: Measures = None,
        *,
        modes: Measures = None,
        **options: Unpack[Options],
    ) -> Answer:
        """The mean time until the condition `failure` holds, as the measure "mttf".

        Each of the `measures` is a reward per unit of time, summed up until the failure. Each of
        the `modes` is a condition, and gives the probability that it holds in the first failed
        state. The other arguments are those of `steady`.
        """
        every = gathered(measures, options, modes=pairs(modes))
        return self._ask(Question("mttf", failure=failure), every)

    def sensitivity(
        self,
        measures: Measures = None,
        *,
        wrt: str | Iterable[str] | None = None,
        times: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> Answer:
        """The measures with their `derivatives`, in the long run or at the `times`.

        `wrt` names the constants or timed events to differentiate by. By default they are the
        constants in rates and rewards, or else all events. The other arguments are those of
        `steady`.
        """
        question = Question("sensitivity", None if times is None else _times(times))
        return self._ask(question, gathered(measures, options, wrt=listed(wrt)))

    def check(
        self,
        properties: Mapping[str, str] | Iterable[str] | str | None = None,
        *,
        file: Path | None = None,
        select: str | int | Iterable[str | int] | None = None,
        constants: Mapping[str, Value] | None = None,
        **options: Unpack[Options],
    ) -> Answer:
        """The value of each property in PRISM's logic. That of a threshold is True or False.

        Args:
            properties: Their texts: a dict by their names, a list, or just one.
            file: A file of properties. With neither, a JANI model's own are checked.
            select: The properties to take from the file, by name or by number from 1.
            constants: Values of constants, such as the time bounds that the file leaves open.
            options: Tolerances, limits and methods. See `Options`.

        Raises:
            InputError: A property is refused. The exception's result has the others, if any.
            NotConverged: A property missed its tolerance, or is too close to its threshold.
        """
        if isinstance(properties, Mapping):
            properties = [f'"{name}": {text}' for name, text in properties.items()]
        if isinstance(properties, os.PathLike):
            raise TypeError("give a file of properties as `file=`")
        given = [(text, "property") for text in listed(properties)]
        whole = []
        if file is not None:
            whole = [(_native.read_text(os.fspath(file)), os.fspath(file))]
        elif not given:
            if '"jani-version"' not in (self._recipe.text or ""):
                raise InputError("give a property, or a `file` of them")
            whole = [(self._recipe.text or "", self._recipe.file)]
        question = Question(
            "check",
            properties=whole + given,
            has_file=bool(whole),
            select=[str(item) for item in listed(select)],
            constants=named(constants),
        )
        return self._ask(question, gathered(None, options))
