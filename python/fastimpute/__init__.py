"""Fast, accurate filling of the gaps in tables. Start with `impute`."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import _native  # noqa: F401 (a build that cannot run here should fail at once)
from ._version import __version__

if TYPE_CHECKING:
    from . import simulate
    from ._api import draw, fit, impute, load, methods
    from ._config import show_config
    from ._errors import ConvergenceWarning, DataWarning
    from ._fitted import Diagnostics
    from ._methods.auto import Auto
    from ._methods.baseline import Mean, Median
    from ._methods.boosting import Boosting
    from ._methods.factors import ILS, IMLS
    from ._methods.gaussian import Gaussian
    from ._methods.gower import GowerKNN
    from ._methods.irmi import IRMI
    from ._methods.local import INI, LocalILS, LocalIMLS
    from ._methods.mice import MICE
    from ._methods.missforest import MissForest
    from ._methods.mixture import Mixture
    from ._methods.neighbours import KNN, LocalMean
    from ._methods.oli import OLI
    from ._methods.ppca import PPCA
    from ._methods.soft_impute import SoftImpute
    from ._model import Model
    from ._pooling import JointTest, Pooled, pool
    from ._reject import ErrorEstimates, ErrorReport, Interval, estimate_error
    from ._study import Comparison, compare

__all__ = [
    "ILS",
    "IMLS",
    "INI",
    "IRMI",
    "KNN",
    "MICE",
    "OLI",
    "PPCA",
    "Auto",
    "Boosting",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Diagnostics",
    "ErrorEstimates",
    "ErrorReport",
    "Gaussian",
    "GowerKNN",
    "Interval",
    "JointTest",
    "LocalILS",
    "LocalIMLS",
    "LocalMean",
    "Mean",
    "Median",
    "MissForest",
    "Mixture",
    "Model",
    "Pooled",
    "SoftImpute",
    "__version__",
    "compare",
    "draw",
    "estimate_error",
    "fit",
    "impute",
    "load",
    "methods",
    "pool",
    "show_config",
    "simulate",
]

# Each name is loaded on first use, from the first of these that has it.
_MODULES = "_errors", "_methods", "_model", "_api", "_config", "_pooling", "_reject", "_study"

if not TYPE_CHECKING:  # checkers should still refuse a name that is misspelt

    def __getattr__(name: str) -> object:
        if name == "simulate":
            return import_module(".simulate", __name__)
        for module in _MODULES if name in __all__ else ():
            if found := getattr(import_module(f".{module}", __name__), name, None):
                globals()[name] = found
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
