"""For each column a linear estimate, corrected by boosted trees and by similar rows.

`auto` and `boosting` are built on it. The formulas are in the headers of cpp/kernels/cascade.
"""

from .lesson import Budget, CascadeState, Lesson, targets_of

__all__ = ["Budget", "CascadeState", "Lesson", "targets_of"]
