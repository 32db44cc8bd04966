"""Which method suits a table: the ImputeBench protocol (Richter et al. 2025)."""

from .comparison import Comparison
from .protocol import compare

__all__ = ["Comparison", "compare"]
