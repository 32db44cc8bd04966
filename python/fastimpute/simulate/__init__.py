"""Tables and gaps with a known truth, for trying methods out.

A gap pattern is a boolean mask in which True means hidden: ``np.where(mask, np.nan, table)``.
"""

from ._measures import imputation_error
from ._mixtures import netlab_mixture
from ._patterns import merged_from_both, merged_from_one, random_gaps, restricted_gaps

__all__ = [
    "imputation_error",
    "merged_from_both",
    "merged_from_one",
    "netlab_mixture",
    "random_gaps",
    "restricted_gaps",
]
