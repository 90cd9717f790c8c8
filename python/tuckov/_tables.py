"""Rows as text, as HTML and as a data frame."""

import html
import importlib
from abc import ABC, abstractmethod
from decimal import Decimal
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from pandas import DataFrame

Row: TypeAlias = dict[str, Any]

_MOST_ROWS = 60


def optional(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"this needs {package}, which the extra `tuckov[{extra}]` has") from error


def shown(column: str, cell: object) -> str:
    if isinstance(cell, float):
        # A proven bound keeps all digits, since rounding could move it past the true value.
        if column.endswith(("lower", "upper")):
            return repr(cell)
        return f"{cell:.1e}" if cell and column.endswith("error") else f"{cell:.10g}"
    if isinstance(cell, int) and cell >= 10**15:
        return f"{Decimal(cell):.2e}"
    if isinstance(cell, list):
        return " ".join(map(str, cell))
    return "" if cell is None else str(cell)


class Table(ABC):
    """What shows as a table in a notebook and in a terminal."""

    @abstractmethod
    def rows(self) -> list[Row]: ...

    @abstractmethod
    def _caption(self) -> str: ...

    def to_pandas(self) -> "DataFrame":
        """The `rows` as a data frame. It needs pandas."""
        frame: DataFrame = optional("pandas", "pandas").DataFrame(self.rows())
        return frame

    def _cells(self) -> list[list[str]]:
        """The heading and the rows, of which a long table shows the first and the last ones."""
        rows = self.rows()
        columns = list(dict.fromkeys(key for row in sorted(rows, key=len)[::-1] for key in row))
        if len(rows) > _MOST_ROWS:
            half = _MOST_ROWS // 2
            rows = [*rows[:half], dict.fromkeys(columns, "..."), *rows[-half:]]
        return [columns, *([shown(key, row.get(key)) for key in columns] for row in rows)]

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(it)}</{tag}>" for it in cells) + "</tr>"

        heading, *rows = self._cells()
        body = "".join(line("td", row) for row in rows)
        table = f"<table><thead>{line('th', heading)}</thead><tbody>{body}</tbody></table>"
        return f"{table}<p>{html.escape(self._caption())}</p>"

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, "", self._caption()])
