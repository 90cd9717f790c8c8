"""Figures of the rows of a result."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ._tables import Row, optional, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Beyond these, a figure stops being readable.
_MOST_PANELS = 6
_MOST_LABELS = 25


def of_result(rows: list[Row]) -> "Figure":
    if not rows:
        raise ValueError("there are no values to plot")
    if "elasticity" in rows[0] and "time" in rows[0]:
        return _curves(rows, "time", "elasticity", ["parameter"])
    if "time" in rows[0]:
        return _curves(rows, "time", "value", [])
    if "elasticity" in rows[0]:
        measures = list(_grouped(rows, ["measure"]).values())[:_MOST_PANELS]
        figure, panels = _figure(len(measures))
        for panel, own in zip(panels, measures):
            own = own[:_MOST_LABELS]
            panel.barh([row["parameter"] for row in own], [row["elasticity"] for row in own])
            panel.set(xlabel=f"elasticity of {own[0]['measure']}")
            panel.invert_yaxis()
        return figure
    figure, (panel,) = _figure(1)
    panel.bar(range(len(rows)), [row["value"] for row in rows], yerr=_errors(rows))
    step = -(-len(rows) // _MOST_LABELS)
    panel.set_xticks(range(0, len(rows), step), [row["measure"] for row in rows[::step]])
    panel.tick_params("x", labelrotation=90 if len(rows) > 6 else 0)
    return figure


def of_study(rows: list[Row], constants: Sequence[str]) -> "Figure":
    rows = [row for row in rows if row["status"] == "converged"]
    if not rows:
        raise ValueError("no point has converged")
    others = [*constants[:-1], *(key for key in ("time", "parameter") if key in rows[0])]
    return _curves(rows, constants[-1], "elasticity" if "parameter" in others else "value", others)


def _curves(rows: list[Row], x: str, y: str, others: list[str]) -> "Figure":
    """A curve for each value of the `others`. Each measure has a panel, unless they are many."""
    measures = _grouped(rows, ["measure"])
    if len(measures) > _MOST_PANELS:
        measures, others = {y: rows}, ["measure", *others]
    figure, panels = _figure(len(measures))
    for panel, (name, own) in zip(panels, measures.items()):
        curves = _grouped(own, others)
        for label, points in curves.items():
            points = sorted(points, key=lambda row: row[x])
            xs, ys = [row[x] for row in points], np.array([row[y] for row in points], dtype=float)
            (line,) = panel.plot(xs, ys, marker="." if len(xs) <= 50 else "", label=label)
            if y == "value":
                errors = np.array(_errors(points))
                panel.fill_between(xs, ys - errors, ys + errors, color=line.get_color(), alpha=0.2)
        panel.set(xlabel=x, ylabel=name if y in ("value", name) else f"{y} of {name}")
        if others and len(curves) <= _MOST_LABELS:
            panel.legend()
    return figure


def _grouped(rows: list[Row], keys: list[str]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        names = (
            row[key] if key in ("measure", "parameter") else f"{key}={shown(key, row[key])}"
            for key in keys
        )
        groups[", ".join(names)].append(row)
    return groups


def _errors(rows: list[Row]) -> list[float]:
    """An unknown error is not drawn."""
    return [row["error"] if np.isfinite(row["error"]) else np.nan for row in rows]


def _figure(panels: int) -> tuple["Figure", list["Axes"]]:
    figure, axes = optional("matplotlib.pyplot", "plot").subplots(
        panels, squeeze=False, figsize=(6.4, 1.2 + 2.4 * panels), layout="constrained"
    )
    return figure, list(axes[:, 0])
