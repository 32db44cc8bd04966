"""scikit-learn's imputers on native kernels, and any fastimpute method as a transformer."""

from .._errors import needs_extra

with needs_extra("sklearn"):
    from sklearn.impute import SimpleImputer

    from ._imputer import Imputer
    from ._iterative import IterativeImputer
    from ._knn import KNNImputer

__all__ = ["Imputer", "IterativeImputer", "KNNImputer", "SimpleImputer"]
