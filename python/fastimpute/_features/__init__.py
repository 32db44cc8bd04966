"""What a fit learns of real columns, beyond their roles, before a method sees them."""

from .features import Features, Rows
from .findings import report_findings
from .learning import Prepared, SumGroups, learn_covariates, prepare, tame

__all__ = [
    "Features",
    "Prepared",
    "Rows",
    "SumGroups",
    "learn_covariates",
    "prepare",
    "report_findings",
    "tame",
]
