"""The keyword arguments that all questions share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

from ._progress import Progress
from ._recipe import Value, named

# Expressions by their names, or ones that are their own names.
Measures: TypeAlias = Mapping[str, Value] | Iterable[str] | str | None


class Options(TypedDict, total=False):
    """The keyword arguments that every question takes. None stands for the default.

    Attributes:
        marginal: Variables that get a measure for each value, named like "queue=3". An item
            such as "x,y" gives a joint distribution.
        tol: The error allowed in each measure, relative to its value. By default 1e-6.
        abs_tol: The error allowed besides, whatever the value. By default 1e-12.
        certify: Whether to prove lower and upper bounds, rounding included.
        method: The numerical method, such as "sweep", "gth" or "simulation".
        vectors: Whether vectors are full or compact.
        lump: How like states are joined before solving.
        seed: The seed of a simulation.
        bounds: The greatest values of variables, in place of the bounds that would be found.
        time_limit: The most seconds.
        memory_limit: The most bytes. By default three quarters of what is available.
        max_iterations: The most iterations.
        max_rank: The largest rank of a compact vector.
        threads: The number of threads. By default one per core.
        progress: Whether a long run shows a line on standard error, or a function that gets a
            `Progress` ten times a second. By default, terminals and notebooks show the line.
        partition: Lists of variables, of which each becomes one component.
        tree: The dimension tree over the components, as in "((a,b),(c,d))".

    The others tune single methods, and mean what the command's options of the same names do.
    """

    marginal: str | Iterable[str] | None
    tol: float | None
    abs_tol: float | None
    certify: bool | None
    method: str | None
    vectors: Literal["auto", "full", "htd"] | None
    lump: Literal["auto", "off", "ordinary", "exact"] | None
    seed: int | None
    bounds: Mapping[str, int] | None
    time_limit: float | None
    memory_limit: float | None
    max_iterations: int | None
    max_rank: int | None
    threads: int | None
    progress: bool | Callable[[Progress], object] | None
    partition: Sequence[Sequence[str]] | None
    tree: str | None
    stop: Literal["error", "residual2"] | None
    start: Literal["auto", "uniform"] | None
    truncation: Literal["adaptive", "s1", "s2"] | None
    reciprocal: Literal["auto", "ns", "ec"] | None
    generator: Literal["auto", "kronecker", "sparse"] | None
    preconditioner: str | None
    inner: Literal["auto", "direct", "iterative"] | None
    cycle: Literal["v", "w"] | None
    omega: float | None
    restart: int | None
    shadow: int | None
    degree: int | None
    accelerate: bool | None


def listed(items: str | int | Iterable[Any] | None) -> list[Any]:
    return [items] if isinstance(items, str | int) else [] if items is None else list(items)


def pairs(measures: Measures) -> list[tuple[str, str]]:
    if isinstance(measures, Mapping):
        return named(measures)
    # As in the command, a lone label is called by its name.
    return [
        (text[1:-1] if text.count('"') == 2 and text[0] == text[-1] == '"' else text, text)
        for text in map(str, listed(measures))
    ]


def gathered(measures: Measures, options: Options, **own: object) -> dict[str, Any]:
    """All arguments of a call, as the native part takes them once `progress` is removed."""
    for name in options:
        if name not in Options.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {name!r}")
    every = {"measures": pairs(measures), **options, **own}
    every["marginal"] = listed(options.get("marginal"))
    every["bounds"] = list(dict(options.get("bounds") or {}).items())
    return every
