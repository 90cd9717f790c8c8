"""The exceptions and warnings."""

import inspect
import re
import warnings
from collections.abc import Iterable
from typing import Any

_FLAG = re.compile(
    r"--(abs-tol|bound|certify|default-rate|distribution|lump|marginal|max-iterations|max-rank"
    r"|memory-limit|method|net|save|time-limit|tol|top|tree|vectors|wrt)\b"
    r"(?: (off|exact|full|htd|simulation|sweep)\b| (\d[\d.e+-]*\d))?"
)
_RENAMED = {"bound": "bounds", "distribution": "distribution_file"}


def reworded(message: str) -> str:
    """The library's advice, with keyword arguments in place of the command's options."""

    def keyword(flag: re.Match[str]) -> str:
        name = _RENAMED.get(flag[1], flag[1].replace("-", "_"))
        value = f'"{flag[2]}"' if flag[2] else flag[3]
        return f"`{name}={value}`" if value else f"`{name}`"

    # Further lines quote the input.
    first, newline, rest = message.partition("\n")
    first = re.sub(r"`-c ([^`]*)`", r"`constants=dict(\1)`", first)
    return _FLAG.sub(keyword, first).replace("``", "`") + newline + rest


class Error(Exception):
    """The base of Tuckov's exceptions.

    Attributes:
        result: What the call would have returned, with the best values so far, or None.
    """

    result: Any = None

    def __init__(self, message: str, *, result: object = None) -> None:
        super().__init__(reworded(message))
        self.result = result


class InputError(Error, ValueError):
    """A model, a measure or an option is wrong.

    Attributes:
        file: The file at fault, or None.
        line: The line in it, counted from 1, or None.
        column: The character in that line, counted from 1, or None.
    """

    def __init__(
        self,
        message: str,
        file: str | None = None,
        line: int | None = None,
        column: int | None = None,
        *,
        result: object = None,
    ) -> None:
        super().__init__(message, result=result)
        self.file, self.line, self.column = file, line, column


class NotConverged(Error):
    """A run ended without meeting its tolerance. Its best values are in `result`."""


class WriteError(Error, OSError):
    """A file could not be written. What it held before is still there."""


class InternalError(Error, RuntimeError):
    """A bug in Tuckov. The interpreter and all other objects are unharmed."""


class ModelWarning(UserWarning):
    """A sign that the model or the question is not the one that was meant."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the nearest line outside this package."""
    for message in messages:
        level, frame = 1, inspect.currentframe()
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            level, frame = level + 1, frame.f_back
        warnings.warn(reworded(message), ModelWarning, stacklevel=level)
