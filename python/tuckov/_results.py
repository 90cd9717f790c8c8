"""What a question returns."""

import json
import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _native, _plots
from ._errors import InputError, NotConverged, WriteError, reworded, warn
from ._tables import Row, Table, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COUNTS = ("states", "product_states", "lumped_states", "optimal_states")
_COLUMNS = ("value", "error", "lower", "upper")
_SERIES = _COLUMNS + tuple(f"accumulated_{name}".removesuffix("_value") for name in _COLUMNS)


class Derivative(NamedTuple):
    """The derivative of a measure by a parameter. Each part is a float, or an array over time.

    The elasticity is the relative change of the measure per relative change of the parameter.
    """

    value: Any
    error: Any
    elasticity: Any


@dataclass(frozen=True, eq=False, repr=False)
class Measure:
    """One answer. Its numbers are floats, or arrays with an entry for each time.

    Attributes:
        name: Its name.
        value: The value. That of a threshold is True or False, or NaN if it is undecided.
        error: The absolute error, which is infinite if it is unknown.
        error_kind: "estimated", "statistical" or "proven".
        status: As `Result.status`. Each property of a check has its own.
        reason: Why a property has no trustworthy answer, or None.
        lower: With `certify`, a proven lower bound. Else None.
        upper: With `certify`, a proven upper bound. Else None.
        accumulated: From `transient`, the integral of the value up to each time. Else None.
            It has an error and bounds too.
        derivatives: From `sensitivity`, by parameter and with the largest elasticity first.
    """

    name: str
    value: Any
    error: Any
    error_kind: str
    status: str
    reason: str | None = None
    lower: Any = None
    upper: Any = None
    accumulated: Any = None
    accumulated_error: Any = None
    accumulated_lower: Any = None
    accumulated_upper: Any = None
    derivatives: Mapping[str, Derivative] = field(default_factory=dict)

    def __float__(self) -> float:
        return float(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __repr__(self) -> str:
        return f"Measure({self.name!r}, value={self.value!r}, error={self.error!r})"


def _numbers(given: Any, null: float) -> Any:
    """JSON has only null for numbers that are not finite, and `null` is the one that is meant."""
    if isinstance(given, list):
        return np.array([null if number is None else number for number in given], dtype=np.float64)
    return null if given is None else given


def _measure(name: str, entry: dict[str, Any], status: str) -> Measure:
    infinity = -math.inf if "negative" in entry else math.inf
    nulls = {"value": infinity if "infinite" in entry else math.nan, "accumulated": math.nan}
    nulls |= {"lower": -math.inf, "accumulated_lower": -math.inf}
    series = {
        key: _numbers(entry[key], nulls.get(key, math.inf)) for key in _SERIES if key in entry
    }
    derivatives = {
        parameter: Derivative(
            _numbers(value, math.nan),
            _numbers(entry["derivative_errors"][parameter], math.inf),
            _numbers(entry["elasticities"][parameter], math.nan),
        )
        for parameter, value in entry.get("derivatives", {}).items()
    }
    return Measure(
        name,
        error_kind=entry["error_kind"],
        status=entry.get("status", status),
        reason=reworded(entry["reason"]) if "reason" in entry else None,
        derivatives=derivatives,
        **series,
    )


class Forms(NamedTuple):
    """A report that is written out already, and so can be pickled."""

    json: str
    text: str = ""
    csv: str = ""
    html: str = ""
    unsaved: str | None = None


class Result(Table, Mapping[str, Measure]):
    """The measures of one run, by their names. It prints as the command's table.

    Attributes:
        status: "converged", "iteration_limit", "time_limit", "memory_limit", "stagnated",
            "interrupted", or "failed" where the input was refused.
        reason: Why the run did not converge and what to try, or None.
        times: The times that the values belong to, or None.
        states: The number of reachable states, or None if they were not counted.
        notes: What was chosen on the way, and why.
        warnings: Signs that the model or the question is not the one that was meant.
        details: The other fields of the command's JSON, such as "method", "seconds" and "bounds".
        constants: In a study, the values at this point.
    """

    def __init__(self, report: "_native.Report | Forms", constants: Row | None = None) -> None:
        self._report, self.constants = report, constants or {}
        fields = json.loads(report.json)
        fields.pop("schema", None)
        self.status: str = fields.pop("status", "converged")
        self.reason = reworded(fields.pop("reason")) if "reason" in fields else None
        self.times = np.array(fields.pop("times"), dtype=np.float64) if "times" in fields else None
        self.notes = [reworded(note) for note in fields.pop("notes", ())]
        self.warnings: list[str] = fields.pop("warnings", [])
        entries = fields.pop("measures", {})
        self._measures = {name: _measure(name, it, self.status) for name, it in entries.items()}
        # `int` refuses a text of more than 4300 digits.
        fields |= {key: int(Decimal(fields[key])) for key in _COUNTS if fields.get(key)}
        self.states: int | None = fields.get("states")
        self.details: dict[str, Any] = fields

    @property
    def value(self) -> Any:
        """The value of the only measure."""
        return self._only().value

    @property
    def error(self) -> Any:
        """The error of the only measure."""
        return self._only().error

    def to_json(self) -> str:
        """What the command prints with `--json`."""
        return self._report.json

    def to_csv(self) -> str:
        """What the command prints with `--csv`."""
        return self._report.csv

    def to_html(self) -> str:
        """A page with tables and charts that needs no other file, as `--report` writes it."""
        return self._report.html

    def rows(self) -> list[Row]:
        """A dict for each measure, time and parameter of a derivative."""
        rows = []
        times = [{}] if self.times is None else [{"time": time} for time in self.times.tolist()]
        for measure in self.values():
            series = {key: getattr(measure, key) for key in _SERIES}
            series = {key: numbers for key, numbers in series.items() if numbers is not None}
            end = {"error_kind": measure.error_kind, "status": measure.status}
            for index, time in enumerate(times):
                start = {"measure": measure.name} | time | _at(series, index)
                for parameter, derivative in measure.derivatives.items():
                    slopes = dict(zip(("derivative", "derivative_error", "elasticity"), derivative))
                    rows.append(start | {"parameter": parameter} | _at(slopes, index) | end)
                if not measure.derivatives:
                    rows.append(start | end)
        return rows

    def plot(self) -> "Figure":
        """A matplotlib figure: curves over time, or else bars of the elasticities or values."""
        return _plots.of_result(self.rows())

    def _only(self) -> Measure:
        if len(self) != 1:
            raise ValueError(f"the result has {len(self)} measures; pick one, as in result[name]")
        return next(iter(self.values()))

    def _vouch(self, known_warnings: Container[str], carried: object = None) -> None:
        """Gives the new warnings, and raises unless this is a trustworthy answer."""
        warn(warning for warning in self.warnings if warning not in known_warnings)
        carried = self if carried is None else carried
        if self._report.unsaved:
            raise WriteError(self._report.unsaved, result=carried)
        if self.status != "converged":
            own = [f"{it.name}: {it.reason}" for it in self.values() if it.reason]
            kind = InputError if self.status == "failed" else NotConverged
            raise kind("\n".join(own) or self.reason or self.status, result=carried)

    def _caption(self) -> str:
        if self.status != "converged":
            return f"NOT CONVERGED: {self.reason}"
        return str(self).rpartition("\n")[2]

    def __getitem__(self, name: str) -> Measure:
        return self._measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    def __bool__(self) -> bool:
        """Whether all properties hold, so that `if model.check(...)` means what it says."""
        if self._measures and all(isinstance(it.value, bool) for it in self.values()):
            return all(self.values())
        raise ValueError("only a result whose values are all True or False has a truth value")

    def __repr__(self) -> str:
        return self._report.text.rstrip()

    def __reduce__(self) -> tuple[Any, ...]:
        report = self._report
        return Result, (Forms(report.json, report.text, report.csv, report.html), self.constants)


def _at(series: dict[str, Any], index: int) -> Row:
    return {key: float(it[index]) if np.ndim(it) else it for key, it in series.items()}


class Summary(Table, Mapping[str, Any]):
    """The facts that `info`, `lump` or `compare` found, by the names of the command's JSON.

    Its table has a row for each component, or for each run.

    Attributes:
        notes: What was chosen, and why.
    """

    def __init__(self, result: Result, table: str) -> None:
        self._facts, self._table, self.notes = result.details, table, result.notes

    def rows(self) -> list[Row]:
        """A dict for each component or run."""
        return list(self._facts.get(self._table, ()))

    def _caption(self) -> str:
        facts = {key: it for key, it in self.items() if key != self._table and it is not None}
        return ", ".join(f"{key} {shown(key, it)}" for key, it in facts.items())

    def __getitem__(self, name: str) -> Any:
        return self._facts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts)

    def __len__(self) -> int:
        return len(self._facts)
