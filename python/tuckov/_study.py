"""One question at many values of the constants."""

import itertools
import json
import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from . import _native, _plots
from ._errors import InputError, NotConverged, warn
from ._options import listed
from ._progress import Observer
from ._questions import Question, Questions
from ._recipe import Recipe, Value, spelled
from ._results import Forms, Result
from ._tables import Row, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyResult(Table, Sequence[Result]):
    """The `Result` of each point of a study, in order. Each has its `constants`."""

    def __init__(self, results: list[Result]) -> None:
        self._results = results

    def rows(self) -> list[Row]:
        """The rows of all points, each with the constants in front."""
        rows = []
        for result in self:
            for row in result.rows() or [{"status": result.status}]:
                rows.append({_column(name, row): it for name, it in result.constants.items()} | row)
        return rows

    def plot(self) -> "Figure":
        """A matplotlib figure of each measure over the last constant, where it has converged."""
        rows = [row for result in self for row in result.rows()[:1]]
        constants = [_column(name, rows[0] if rows else {}) for name in self[0].constants]
        return _plots.of_study(self.rows(), constants)

    def _caption(self) -> str:
        converged = sum(result.status == "converged" for result in self)
        return f"{converged} of {len(self)} points converged"

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)


def _column(constant: str, row: Row) -> str:
    """A constant may be called like a column, such as `time` or `error`."""
    return f"constant_{constant}" if constant in row else constant


class Study(Questions[StudyResult]):
    """A model at every combination of some values of its constants. `Model.study` makes one.

    Small points run side by side, and the limits hold for each point. A point that fails does not
    stop the others. `NotConverged` is then raised at the end, with all points as its result.
    """

    def __init__(
        self, recipe: Recipe, vary: Mapping[str, Iterable[Value]], warnings: Container[str]
    ) -> None:
        self._recipe, self._warnings = recipe, warnings
        self._axes = {name: listed(values) for name, values in vary.items()}
        if not self._axes or not all(self._axes.values()):
            raise InputError("a study needs a constant to vary, and a value for each one")

    def _ask(self, question: Question, options: dict[str, Any]) -> StudyResult:
        for name in ("save", "resume", "distribution_file"):
            if options.get(name) is not None:
                raise InputError(f"a study has no one distribution, and so takes no `{name}`")
        axes = [(name, list(map(spelled, values))) for name, values in self._axes.items()]
        count = math.prod(map(len, self._axes.values()))
        with Observer(options.pop("progress", None), count) as observer:
            outcomes = _native.study(self._recipe, axes, question, options, observer)
        errors = [error for _, error in outcomes if error is not None]
        if len(errors) == count:
            raise errors[0]
        results = []
        for (report, error), values in zip(outcomes, itertools.product(*self._axes.values())):
            failure = Forms(json.dumps({"status": "failed", "reason": str(error)}), str(error))
            results.append(Result(report or failure, dict(zip(self._axes, values))))
        warn(dict.fromkeys(w for it in results for w in it.warnings if w not in self._warnings))
        missed = [result for result in results if result.status != "converged"]
        if missed:
            place = ", ".join(f"{name}={value}" for name, value in missed[0].constants.items())
            message = f"{len(missed)} of {count} points have no answer; {place}: {missed[0].reason}"
            is_refused = all(result.status == "failed" for result in results)
            raise (InputError if is_refused else NotConverged)(message, result=StudyResult(results))
        return StudyResult(results)

    def __repr__(self) -> str:
        return f"<tuckov.Study of {self._recipe.file!r} over {', '.join(self._axes)}>"
