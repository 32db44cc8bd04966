"""Per-row error estimates with a reject option (Bak and Hansen 2016)."""

from .estimate import estimate_error
from .intervals import Interval
from .report import ErrorReport
from .rows import ErrorEstimates

__all__ = ["ErrorEstimates", "ErrorReport", "Interval", "estimate_error"]
