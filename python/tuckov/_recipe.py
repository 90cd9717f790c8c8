"""What it takes to read a model, in the form that the native part expects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import NamedTuple, TypeAlias

import numpy as np

from ._matrices import Matrix

Path: TypeAlias = str | PathLike[str]
# A number, a truth value, or an expression in PRISM's syntax.
Value: TypeAlias = str | float | bool
Named: TypeAlias = list[tuple[str, str]]


def spelled(value: Value) -> str:
    """A value in PRISM's syntax."""
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def named(values: Mapping[str, Value] | None) -> Named:
    if not isinstance(values, Mapping | None):
        raise TypeError(f"expected a dict of names and values, not {values!r}")
    return [(name, spelled(value)) for name, value in (values or {}).items()]


class Variable(NamedTuple):
    name: str
    lower: str | None
    upper: str | None
    initial: str | None
    boolean: bool
    component: str | None


class Event(NamedTuple):
    name: str
    rate: str
    when: str
    update: Named
    factors: list[tuple[str, Matrix]]
    priority: int | None


@dataclass
class Declarations:
    name: str
    constants: Named = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    labels: Named = field(default_factory=list)
    rewards: list[tuple[str, str, Named]] = field(default_factory=list)


@dataclass(frozen=True)
class Recipe:
    """It has one of `text`, `declarations` and `saved`."""

    file: str
    text: str | None = None
    declarations: Declarations | None = None
    saved: str | None = None
    constants: Named = field(default_factory=list)
    default_rate: float | None = None
    net: str | None = None
    starts: tuple[str, ...] = ()
