"""The fitted model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from . import _storage
from ._blocks import check_out, fill_blocks, in_blocks
from ._blocks.sources import SlicedArray
from ._drawing import draw
from ._errors import check_count
from ._fitting import Diagnostics, FittedModel, Keeping, count_fallbacks, fill, train
from ._methods import Method, name_of
from ._options import Options
from ._table import Container, Schema, read
from ._typing import Floats


class Model:
    """A method fitted to a table. `fit` and `load` make one.

    Attributes
    ----------
    method : options instance
        The method and its options.
    diagnostics : Diagnostics
        How the fit went. A neighbour method fills the fitted table when this is first read, to
        count its fallbacks.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> model = fi.fit(X[50:], "ppca")
    >>> model.transform(X[:50]).shape
    (50, 5)
    """

    def __init__(self, fitted: FittedModel, options: Options | None = None) -> None:
        self._fitted = fitted
        self._options = options or Options(seed=fitted.seed)

    def __repr__(self) -> str:
        schema = self._fitted.schema
        n_columns = len(schema.roles if schema else self._fitted.columns.fallback)
        return f"<fastimpute.Model: {self.method!r} fitted on {n_columns} columns>"

    @property
    def method(self) -> Method:
        """The method and its options."""
        return self._fitted.method

    @cached_property
    def _name(self) -> str:
        return name_of(self.method)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """How the fit went."""
        return count_fallbacks(self._fitted, self._options)

    @property
    def loadings(self) -> Floats:
        """The factors of a fitted `ILS`, `IMLS` or `PPCA`, as columns × factors.

        They are in the method's units: standard deviations, unless ``standardize=False``. Constant
        and empty columns load 0. A category has a row for each level but its commonest.
        """
        modelled: Floats | None = getattr(self._fitted.state, "loadings", None)
        if modelled is None:
            raise AttributeError("Only fitted ILS, IMLS and PPCA models have loadings.")
        columns = self._fitted.columns
        loadings = np.zeros((len(columns.fallback), modelled.shape[1]))
        loadings[columns.modelled] = modelled[: len(columns.modelled)]
        return loadings

    def transform(
        self, X: Any, *, out: Any = None, n_threads: int | None = None, progress: bool | None = None
    ) -> Any:
        """Fill the gaps of any rows, without refitting.

        Parameters
        ----------
        X : table
            Rows with the columns of the fitted table. It is not changed.
        out : ndarray, optional
            As for `impute`.
        n_threads, progress : optional
            As for `impute`. By default, those given to `fit`.

        Returns
        -------
        table
            A filled copy of `X`, which is lazy for a Dask array or frame; or `out`.
        """
        options = self._options_with(None, n_threads, progress)
        check_out(X, out)
        blocks = in_blocks(X) if out is None or X.ndim != 2 else SlicedArray(X)
        if blocks:
            return fill_blocks(blocks, self._fitted, options, out)
        with options.context(self._name) as context:
            return fill(self._fitted, read(X, schema=self._fitted.schema), context)

    def draw(
        self,
        X: Any,
        n: int = 20,
        *,
        seed: int | None = None,
        n_threads: int | None = None,
        progress: bool | None = None,
    ) -> list[Any]:
        """Complete any rows in several plausible ways, without refitting.

        Parameters
        ----------
        X : table
            Rows with the columns of the fitted table. It is not changed.
        n : int, default 20
            The number of tables.
        seed : int, optional
            By default that of the fit, so that calls repeat.
        n_threads, progress : optional
            As for `impute`. By default, those given to `fit`.

        Returns
        -------
        list of tables
            As from `fastimpute.draw`.
        """
        check_count("n", n)
        with self._options_with(seed, n_threads, progress).context("draw") as context:
            return draw(self._fitted, read(X, schema=self._fitted.schema), n, context)

    def _options_with(
        self, seed: int | None, n_threads: int | None, progress: bool | None
    ) -> Options:
        return Options(
            seed=self._fitted.seed if seed is None else seed,
            n_threads=self._options.n_threads if n_threads is None else n_threads,
            progress=self._options.progress if progress is None else progress,
        )

    def save(self, path: _storage.PathLike) -> None:
        """Write the model to a file that `load` reads.

        Parameters
        ----------
        path : str or path
            The exact name to write, by convention ending in ``.npz``. An existing file is
            replaced only once the new one is whole.
        """
        _storage.save(self._fitted, path)


def schema_of(model: Model) -> Schema | None:
    """Give the columns that a model was fitted on; None for an array of plain numbers."""
    return model._fitted.schema


def with_schema(model: Model, schema: Schema) -> Model:
    """Copy a model, to read its columns in another way."""
    return Model(replace(model._fitted, schema=schema), model._options)


def predictors_of(model: Model) -> set[int]:
    """Find the labels and times from which a model predicts."""
    features = model._fitted.features
    labels = {*features.coded_labels, *(one.label for one in features.groups)}
    return labels | {one.column for one in features.terms}


def fit_and_fill(
    container: Container, method: Method, options: Options, *, must_keep: Keeping = True
) -> tuple[Model, Any]:
    """Fit a method, and fill its table. Without `must_keep`, the model cannot transform."""
    fitted, filled = train(container, method, options, must_fill=True, must_keep=must_keep)
    return Model(fitted, options), filled
