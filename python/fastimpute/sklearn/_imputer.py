"""Any fastimpute method as a transformer."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from importlib import import_module
from typing import Any

import numpy as np
from sklearn import exceptions, get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _errors
from .._errors import OptionError, warning_as
from .._fitting import Training, training
from .._methods import DEFAULT, Method, resolve
from .._model import Model
from .._options import Options
from .._table import gathered, is_frame, read


class ConvergenceWarning(_errors.ConvergenceWarning, exceptions.ConvergenceWarning):
    """What `Imputer` gives, so that a filter for either library's class catches it."""


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Any fastimpute method as a scikit-learn transformer.

    Columns keep their places, and a frame comes back as a frame with its own dtypes. A column that
    is empty at fit keeps its gaps, with a warning.

    Parameters
    ----------
    method : str or options instance, default "auto"
        As for `fastimpute.impute`. In a grid search, list names or instances, or vary an option
        as ``method__n_neighbors``.
    seed, n_threads, standardize, bounds, round_integers, progress
        As for `fastimpute.impute`.
    categorical, only, keep, missing_values, time, group, max_gap, detection_limit
        As for `fastimpute.impute`.

    Attributes
    ----------
    model_ : fastimpute.Model
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the input's names were all strings.

    Examples
    --------
    >>> from fastimpute.sklearn import Imputer
    >>> X = [[k, 2 * k] for k in range(20)] + [[5, float("nan")]]
    >>> Imputer("irmi").fit_transform(X)[-1].round()
    array([ 5., 10.])
    """

    def __init__(
        self,
        method: str | Method = DEFAULT,
        *,
        seed: int | None = 0,
        n_threads: int | None = None,
        standardize: bool = True,
        categorical: Any = None,
        only: Any = None,
        keep: Any = None,
        missing_values: Any = None,
        bounds: Any = None,
        round_integers: bool = False,
        progress: bool | None = None,
        time: Any = None,
        group: Any = None,
        max_gap: Any = None,
        detection_limit: Any = None,
    ) -> None:
        self.method = method
        self.seed = seed
        self.n_threads = n_threads
        self.standardize = standardize
        self.categorical = categorical
        self.only = only
        self.keep = keep
        self.missing_values = missing_values
        self.bounds = bounds
        self.round_integers = round_integers
        self.progress = progress
        self.time = time
        self.group = group
        self.max_gap = max_gap
        self.detection_limit = detection_limit

    def fit(self, X: Any, y: object = None) -> "Imputer":
        """Fit the method. The parameters are those of `fit_transform`."""
        with self._training(X) as trained:
            self.model_ = Model(trained.model(), trained.options)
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
        with self._training(X) as trained:
            filled = trained.filled()
            self.model_ = Model(trained.model(), trained.options)
        return self._for_output(filled)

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
        return self._for_output(self.model_.transform(self._validate(X, fitting=False)))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters.

        Parameters
        ----------
        deep : bool, default True
            Also give the method's options, under names such as ``method__n_neighbors``.

        Returns
        -------
        dict
        """
        params: dict[str, Any] = super().get_params(deep)
        with suppress(OptionError):  # a bad method is reported at fit
            if deep and "method" in params:
                method = resolve(self.method)
                for option in fields(method):
                    params[f"method__{option.name}"] = getattr(method, option.name)
        return params

    def set_params(self, **params: Any) -> "Imputer":
        """Set parameters.

        Parameters
        ----------
        **params
            Any of `get_params`. One such as ``method__n_neighbors`` replaces `method`, whether
            that is a name or an instance, with an instance that has the option.

        Returns
        -------
        Imputer
        """
        nested = {name: params.pop(name) for name in list(params) if name.startswith("method__")}
        own = {name: one for name, one in self.get_params().items() if name.startswith("method__")}
        # All that `get_params` gave may come back beside another method.
        if nested and not (nested == own and params.keys() >= self.get_params(deep=False).keys()):
            options = {name.removeprefix("method__"): value for name, value in nested.items()}
            method = resolve(params.get("method", self.method))
            params["method"] = replace(method, **options)
        super().set_params(**params)
        return self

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
        # Kept columns and markers may be text or infinite. The model checks the other cells.
        declared = getattr(self, "keep", None), getattr(self, "missing_values", None)
        is_declared = any(option is not None for option in declared)
        if is_declared and isinstance(X, list | tuple):
            return validate_data(self, X, reset=fitting, skip_check_array=True)
        has_objects = is_declared and getattr(X, "dtype", None) == np.dtype(object)
        dtype = None if has_objects else (np.float64, np.float32)
        finiteness = False if is_declared else "allow-nan"
        return validate_data(self, X, reset=fitting, dtype=dtype, ensure_all_finite=finiteness)

    def _for_output(self, filled: Any) -> Any:
        """Convert a frame to the library that ``set_output`` names, a column at a time.

        scikit-learn would go through one array, and so make objects of every column.
        """
        chosen = getattr(self, "_sklearn_output_config", {})  # no public call reads it
        wanted = chosen.get("transform", get_config()["transform_output"])
        if not is_frame(filled) or wanted not in ("pandas", "polars"):
            return filled
        library = import_module(wanted)
        if isinstance(filled, library.DataFrame):
            return filled
        if wanted == "polars":
            return library.DataFrame(filled)
        is_arrow = hasattr(filled, "column_names")  # whose index columns count as features
        return filled.to_pandas(ignore_metadata=True) if is_arrow else filled.to_pandas()

    @contextmanager
    def _training(self, X: Any) -> Iterator[Training]:
        # Not get_params: a subclass may fix some options, and add parameters of its own.
        names = [option.name for option in fields(Options) if hasattr(self, option.name)]
        options = Options.parse({name: getattr(self, name) for name in names})
        container = read(self._validate(X, fitting=True), options)
        with (
            warning_as(ConvergenceWarning),
            training(container, resolve(self.method), options, "keep") as trained,
        ):
            yield trained
