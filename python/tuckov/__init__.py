"""Measures of continuous-time Markov chains that are far too large to list.

>>> import tuckov
>>> model = tuckov.Model.example("availability", size=8)
>>> result = model.steady({"down": "cpu8=2 | bus8=1 | mem8=2"})
>>> round(result["down"].value, 7)
0.0022804
"""

from . import htd
from ._builder import Builder
from ._distribution import Component, Distribution
from ._errors import Error, InputError, InternalError, ModelWarning, NotConverged, WriteError
from ._model import Model, examples, query
from ._native import VERSION as __version__
from ._options import Options
from ._progress import Progress
from ._results import Derivative, Measure, Result, Summary
from ._study import Study, StudyResult

__all__ = [
    "Builder",
    "Component",
    "Derivative",
    "Distribution",
    "Error",
    "InputError",
    "InternalError",
    "Measure",
    "Model",
    "ModelWarning",
    "NotConverged",
    "Options",
    "Progress",
    "Result",
    "Study",
    "StudyResult",
    "Summary",
    "WriteError",
    "__version__",
    "examples",
    "htd",
    "query",
]

# Tracebacks, help and pickles then show the names that users know.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
