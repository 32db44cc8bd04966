"""Any fastimpute method as a transformer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._methods import DEFAULT, Method, resolve
from .._model import Model, fit_and_fill, train
from .._options import Options
from .._table import read


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Any fastimpute method as a scikit-learn transformer.

    Columns keep their places. One that is empty at fit keeps its gaps, with a warning.

    Parameters
    ----------
    method : str or options instance, default "gaussian"
        As for `fastimpute.impute`. In a grid search, list names or instances.
    seed, n_threads, standardize, categorical, bounds, round_integers, progress
        As for `fastimpute.impute`. A dict of bounds may name a frame's columns.

    Attributes
    ----------
    model_ : fastimpute.Model
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the input's names were all strings.
    """

    def __init__(
        self,
        method: str | Method = DEFAULT,
        *,
        seed: int | None = 0,
        n_threads: int | None = None,
        standardize: bool = True,
        categorical: Any = None,
        bounds: Any = None,
        round_integers: bool = False,
        progress: bool | None = None,
    ) -> None:
        self.method = method
        self.seed = seed
        self.n_threads = n_threads
        self.standardize = standardize
        self.categorical = categorical
        self.bounds = bounds
        self.round_integers = round_integers
        self.progress = progress

    def fit(self, X: Any, y: object = None) -> "Imputer":
        """Fit the method. The parameters are those of `fit_transform`."""
        container = read(self._validate(X, fitting=True))
        options = self._options()
        fitted, _ = train(container, resolve(self.method), options, must_fill=False)
        self.model_ = Model(fitted, options)
        return self

    def fit_transform(self, X: Any, y: object = None) -> NDArray[Any]:
        """Fit the method, and fill the table.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        ndarray
        """
        container = read(self._validate(X, fitting=True))
        self.model_, filled = fit_and_fill(container, resolve(self.method), self._options())
        return np.asarray(filled)

    def transform(self, X: Any) -> NDArray[Any]:
        """Fill the gaps, without refitting.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray
        """
        check_is_fitted(self, "model_")
        return np.asarray(self.model_.transform(self._validate(X, fitting=False)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _validate(self, X: Any, *, fitting: bool) -> Any:
        if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask
            X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
        dtype = np.float64, np.float32
        return validate_data(self, X, reset=fitting, dtype=dtype, ensure_all_finite="allow-nan")

    def _options(self) -> Options:
        keywords = self.get_params(deep=False)
        del keywords["method"]
        if isinstance(self.bounds, Mapping):
            places = {name: k for k, name in enumerate(getattr(self, "feature_names_in_", []))}
            keywords["bounds"] = {places.get(key, key): pair for key, pair in self.bounds.items()}
        return Options.parse(keywords)
