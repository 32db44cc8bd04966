"""Any fastimpute method as a transformer."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._fitting import train
from .._methods import DEFAULT, Method, resolve
from .._model import Model
from .._options import Options
from .._table import gathered, is_frame, read


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Any fastimpute method as a scikit-learn transformer.

    Columns keep their places, and a frame comes back as a frame with its own dtypes. A column that
    is empty at fit keeps its gaps, with a warning.

    Parameters
    ----------
    method : str or options instance, default "auto"
        As for `fastimpute.impute`. In a grid search, list names or instances.
    seed, n_threads, standardize, categorical, bounds, round_integers, progress
        As for `fastimpute.impute`.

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
        self._fit(X, must_fill=False)
        return self

    def fit_transform(self, X: Any, y: object = None) -> Any:
        """Fit the method, and fill the table.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        ndarray, or a frame like `X`
        """
        return self._fit(X, must_fill=True)

    def transform(self, X: Any) -> Any:
        """Fill the gaps, without refitting.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray, or a frame like `X`
        """
        check_is_fitted(self, "model_")
        return self.model_.transform(self._validate(X, fitting=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _validate(self, X: Any, *, fitting: bool) -> Any:
        X = gathered(X)
        if is_frame(X):  # it goes in as it is, and the model checks its cells
            return validate_data(self, X, reset=fitting, skip_check_array=True)
        if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask
            X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
        dtype = np.float64, np.float32
        return validate_data(self, X, reset=fitting, dtype=dtype, ensure_all_finite="allow-nan")

    def _fit(self, X: Any, *, must_fill: bool) -> Any:
        keywords = self.get_params(deep=False)
        method, options = resolve(keywords.pop("method")), Options.parse(keywords)
        container = read(self._validate(X, fitting=True), options.categorical)
        fitted, filled = train(container, method, options, must_fill=must_fill)
        self.model_ = Model(fitted, options)
        return filled
