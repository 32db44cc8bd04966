"""Tables and gaps with a known truth, for trying methods out.

A gap pattern is a boolean mask in which True means hidden: ``np.where(mask, np.nan, table)``.
"""

from ._latent import Simulator
from ._measures import imputation_error
from ._mixtures import netlab_mixture
from ._patterns import merged_from_both, merged_from_one, random_gaps, restricted_gaps
from ._scenarios import MAR, MCAR, MNAR, Curve, Pattern, Scenario
from ._shifts import Beyond, ByGroup, later_rows

__all__ = [
    "MAR",
    "MCAR",
    "MNAR",
    "Beyond",
    "ByGroup",
    "Curve",
    "Pattern",
    "Scenario",
    "Simulator",
    "imputation_error",
    "later_rows",
    "merged_from_both",
    "merged_from_one",
    "netlab_mixture",
    "random_gaps",
    "restricted_gaps",
]
