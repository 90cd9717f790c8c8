"""Methods side by side. The command does that, since each run needs a process of its own."""

import os
import subprocess
import sys
from collections.abc import Iterable
from typing import Any

from ._errors import InputError, InternalError
from ._options import listed
from ._recipe import Recipe
from ._results import Forms, Result, Summary

# What starts the command. With -P, a file `tuckov.py` in the current folder is not taken for it.
LAUNCHER = [sys.executable, "-P", "-m", "tuckov"]

_BAD_INPUT = 2


def compare(recipe: Recipe, methods: Iterable[str], options: dict[str, Any]) -> Summary:
    options.pop("progress", None)
    flags: list[tuple[str, object]] = [
        ("method", ",".join(listed(methods))),
        *(("const", f"{name}={value}") for name, value in recipe.constants),
        *(("from", start) for start in recipe.starts),
        # The name of a measure ends at its first `=`, and only the runs are reported.
        *(("measure", f"m{k}=({text})") for k, (_, text) in enumerate(options.pop("measures"))),
        *(("marginal", names) for names in options.pop("marginal")),
        *(("bound", f"{name}={most}") for name, most in options.pop("bounds")),
        *(("partition", ",".join(names)) for names in options.pop("partition", None) or ()),
        *(options | {"default_rate": recipe.default_rate, "net": recipe.net}).items(),
    ]
    arguments = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in flags
        if value is not None and value is not False
    ]
    folder = os.path.dirname(recipe.file)
    with subprocess.Popen(
        [*LAUNCHER, "compare", "-", "--json", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        # A descriptor names its matrix files relative to itself.
        cwd=folder if os.path.isdir(folder) else None,
    ) as command:
        try:
            printed, said = command.communicate(recipe.text)
        finally:
            # On this signal the command also ends the run that it has started.
            command.terminate()
    if not printed:
        raise (InputError if command.returncode == _BAD_INPUT else InternalError)(said.strip())
    result = Result(Forms(printed))
    summary = Summary(result, "runs")
    # The model gave its warnings when it was read.
    result._vouch(result.warnings, summary)
    return summary
