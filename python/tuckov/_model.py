"""A model, and what can be done with one."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack, overload

from . import _native
from ._compare import compare
from ._distribution import Component, Distribution
from ._errors import InputError, NotConverged, warn
from ._options import Measures, Options, gathered
from ._progress import Observer
from ._questions import Question, Questions
from ._recipe import Path, Recipe, Value, named
from ._results import Result, Summary
from ._study import Study


class Model(Questions[Result]):
    """A continuous-time Markov chain. It never changes, so threads may share it.

    Make one with `open`, `parse`, `example` or `from_saved`, or with a `Builder`.

    Attributes:
        name: Its name.
        variables: The names of its variables or places.
        labels: The names of its labels.
        rewards: The names of its rewards.
    """

    def __init__(self, recipe: Recipe) -> None:
        if not isinstance(recipe, Recipe):
            raise TypeError("make a model with Model.open(path) or Model.parse(text)")
        self._recipe, self._native = recipe, _native.Model(recipe)
        self.name, self._warnings, names = self._native.outline()
        self.variables, self.labels, self.rewards = map(tuple, names)
        warn(self._warnings)

    @staticmethod
    def open(
        path: Path,
        constants: Mapping[str, Value] | None = None,
        *,
        default_rate: float | None = None,
        net: str | None = None,
    ) -> "Model":
        """Reads a PRISM or JANI model, a Petri net, a Kronecker descriptor or a matrix.

        Args:
            path: The file. Its content tells the format.
            constants: Values of constants, in place of the file's own if it has any.
            default_rate: The rate of the transitions of a net that have none.
            net: The net to take from a file that holds several.

        Raises:
            InputError: The file cannot be read. The exception has its `file` and `line`.
        """
        file = os.fspath(path)
        text = _native.read_text(file)
        return Model.parse(text, constants, default_rate=default_rate, net=net, file=file)

    @staticmethod
    def parse(
        text: str,
        constants: Mapping[str, Value] | None = None,
        *,
        default_rate: float | None = None,
        net: str | None = None,
        file: str = "model",
    ) -> "Model":
        """Reads a model from its text, as `open` does. `file` names it in messages."""
        if default_rate is not None and not 0 < default_rate < math.inf:
            raise InputError("`default_rate` must be finite and above 0")
        values = named(constants)
        return Model(Recipe(file, text, constants=values, default_rate=default_rate, net=net))

    @staticmethod
    def example(
        name: str,
        size: int | None = None,
        *,
        constants: Mapping[str, Value] | None = None,
        **setting: float,
    ) -> "Model":
        """A bundled model. `examples` lists them, with the size and the setting of each family."""
        if size is not None and not 0 <= size < 2**32:
            raise InputError(f"the size {size} is out of range")
        text = _native.example(name, size, list(setting.items()))
        return Model.parse(text, constants, file=name)

    @staticmethod
    def from_saved(path: Path) -> "Model":
        """The model in a file that `steady(save=path)` wrote."""
        return Model(Recipe(os.fspath(path), saved=os.fspath(path)))

    def starting_from(self, values: Mapping[str, Value]) -> "Model":
        """The same model with another initial state. Other variables start as before."""
        start = ",".join(f"{name}={value}" for name, value in named(values))
        return Model(replace(self._recipe, starts=(*self._recipe.starts, start)))

    def study(self, vary: Mapping[str, Iterable[Value]]) -> Study:
        """The model at every combination of these values of constants. It takes the same questions.

        The last constant changes fastest. In `check`, they may also be those of the properties.
        """
        return Study(self._recipe, vary, self._warnings)

    def distribution(self, measures: Measures = None, **options: Unpack[Options]) -> Distribution:
        """The long-run distribution, as a compact vector with one mode for each component.

        The solver stops once the `measures` meet their tolerance. Other numbers that you take from
        the vector have no error estimate. The arguments are those of `steady`.

        It raises NotConverged for a chain that can end in several closed classes, since each of
        those is solved by itself.
        """
        every = gathered(measures, options)
        for name, needed in (("vectors", "htd"), ("lump", "off")):
            if every.get(name) not in (None, "auto", needed):
                raise InputError(f'a distribution needs `{name}="{needed}"`')
            every[name] = needed
        with Observer(every.pop("progress", None)) as observer:
            report, solved = self._native.distribution(every, observer)
        result = Result(report)
        if solved is None:
            result._vouch(self._warnings)
            cause = "the distribution was not found as one vector; ask `steady` for its measures"
            raise NotConverged(cause, result=result)
        components = [Component(name, tuple(names), states) for name, names, states in solved[1]]
        distribution = Distribution(solved[0], components, result)
        result._vouch(self._warnings, distribution)
        return distribution

    def info(self, measures: Measures = None, **options: Unpack[Options]) -> Summary:
        """The sizes and the components, and the method that `steady` would take."""
        return Summary(self._ask(Question("info"), gathered(measures, options)), "components")

    def lump(self, measures: Measures = None, **options: Unpack[Options]) -> Summary:
        """The sizes before and after the lumping that `steady` would do for these measures."""
        return Summary(self._ask(Question("lump"), gathered(measures, options)), "components")

    def lumped(self, measures: Measures = None, **options: Unpack[Options]) -> "Model":
        """The lumped chain as a model, whose rewards are the measures."""
        text = self._export("descriptor", None, True, gathered(measures, options))
        return Model.parse(text, file=f"lumped {self.name}")

    @overload
    def export(self, *, format: str | None = None, **options: Unpack[Options]) -> str: ...
    @overload
    def export(
        self, path: Path, *, format: str | None = None, **options: Unpack[Options]
    ) -> None: ...
    def export(
        self, path: Path | None = None, *, format: str | None = None, **options: Unpack[Options]
    ) -> str | None:
        """Writes the model to a file, or returns its text if there is no `path`.

        `format` is "prism", "jani", "apnn", "matrix-market" or "descriptor". By default it is
        that of the path's extension, or else the descriptor.
        """
        file = None if path is None else os.fspath(path)
        text = self._export(format, file, False, gathered(None, options))
        return text if path is None else None

    def compare(
        self,
        measures: Measures = None,
        *,
        methods: Iterable[str] = ("power", "jacobi", "gmres", "sweep"),
        **options: Unpack[Options],
    ) -> Summary:
        """Solves for the long run with each method, on full and compact vectors: a row per run.

        Each run has a process of its own, and 60 seconds unless `time_limit` is given.
        """
        for name in options.keys() & {"method", "lump", "accelerate"}:
            raise TypeError(f"unexpected keyword argument {name!r}")
        recipe = self._recipe
        if recipe.text is None:
            recipe = Recipe(recipe.file, self.export(bounds=options.get("bounds")))
        return compare(recipe, methods, gathered(measures, options))

    def _ask(self, question: Question, options: dict[str, Any]) -> Result:
        with Observer(options.pop("progress", None)) as observer:
            result = Result(self._native.ask(question, options, observer))
        result._vouch(self._warnings)
        return result

    def _export(
        self, format: str | None, path: str | None, lumped: bool, options: dict[str, Any]
    ) -> str:
        with Observer(options.pop("progress", None)) as observer:
            text, warnings = self._native.export(format, path, lumped, options, observer)
        warn(warnings)
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._recipe,)

    def __repr__(self) -> str:
        return f"<tuckov.Model {self.name!r} with {len(self.variables)} variables>"


def examples() -> dict[str, str]:
    """The description of each bundled model, by the name that `Model.example` takes."""
    return dict(_native.examples())


def query(
    path: Path,
    measures: Measures = None,
    *,
    top: int | None = None,
    distribution_file: Path | None = None,
    save: Path | None = None,
    **options: Unpack[Options],
) -> Result:
    """New measures from a file that `steady(save=path)` wrote. The arguments are those of `steady`.

    The solver goes on from the saved distribution until they meet their tolerance.
    """
    return Model.from_saved(path).steady(
        measures, top=top, distribution_file=distribution_file, save=save, resume=path, **options
    )
