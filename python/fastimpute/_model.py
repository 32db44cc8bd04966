"""The fitted model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from . import _native, _storage
from ._blocks import check_out, draw_blocks, fill_blocks, in_blocks
from ._blocks.row_blocks import SlicedArray
from ._describing import as_html, as_text
from ._drawing import draw_rows, refuse_unless_draws
from ._errors import check_count
from ._fitted import UNCOUNTED, Diagnostics, FittedModel, locate
from ._methods import Method, name_of
from ._methods.base import RowState
from ._options import Options
from ._table import is_dask, read
from ._typing import Floats


class Model:
    """A method fitted to a table. `fit` and `load` make one.

    Print it for a line on each column: its gaps, what it was taken for, and its held-out error.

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
        n_columns = len(self._fitted.schema.roles)
        return f"<fastimpute.Model: {self.method!r} fitted on {n_columns} columns>"

    def __str__(self) -> str:
        return as_text(self._fitted)

    def _repr_html_(self) -> str:
        return as_html(self._fitted)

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
        diagnostics, state = self._fitted.diagnostics, self._fitted.state
        if diagnostics.n_fallbacks != UNCOUNTED or not isinstance(state, RowState):
            return diagnostics
        with self._options.context(self._name) as context:
            table = _native.Table(state.reference, context)
            estimates = state.fill(table, context)
        is_failed = ~np.isfinite(locate(estimates, table, self.method).values)
        return replace(diagnostics, n_fallbacks=int(np.sum(is_failed | estimates.is_fallback)))

    @property
    def loadings(self) -> Floats:
        """The factors of a fitted `ILS`, `IMLS` or `PPCA`, as columns × factors.

        They are in the method's units: standard deviations, unless ``standardize=False``. Constant
        and empty columns load 0. A category has a row for each level but its commonest.
        """
        modelled: Floats | None = getattr(self._fitted.state, "loadings", None)
        if modelled is None:
            raise AttributeError("Only fitted ILS, IMLS and PPCA models have loadings.")
        columns = self._fitted.preprocessor.scaling.modelled
        loadings = np.zeros((len(self._fitted.schema.indicators.sources), modelled.shape[1]))
        loadings[columns] = modelled[: len(columns)]
        return loadings

    def transform(
        self, X: Any, *, out: Any = None, n_threads: int | None = None, progress: bool | None = None
    ) -> Any:
        """Fill the gaps of any rows, without refitting.

        A row's result does not depend on the others, unless the fit was given `time` or `max_gap`.

        Parameters
        ----------
        X : table
            Rows with the columns of the fitted table. A frame's are matched by name, and any
            others are passed through. It is not changed.
        out : ndarray, optional
            As for `impute`.
        n_threads, progress : optional
            As for `impute`. By default, those given to `fit`.

        Returns
        -------
        table
            A filled copy of `X`, which is lazy for a Dask array or frame; or `out`.
        """
        options = self._options_with(n_threads=n_threads, progress=progress)
        check_out(X, out)
        blocks = in_blocks(X) if out is None or X.ndim != 2 else SlicedArray(X)
        if blocks:
            return fill_blocks(blocks, self._fitted, options, out)
        with options.context(self._name) as context:
            return self._fitted.fill(read(X, schema=self._fitted.schema), context)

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
            Rows with the columns of the fitted table. A frame's are matched by name, and any
            others are passed through. It is not changed.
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
        fitted = self._fitted
        options = self._options_with(seed=seed, n_threads=n_threads, progress=progress)
        refuse_unless_draws(self.method, fitted)
        if is_dask(X) and (blocks := in_blocks(X)):
            return draw_blocks(blocks, fitted, n, options)
        with options.context("draw") as context:
            return draw_rows(fitted, read(X, schema=fitted.schema), n, context)

    def _options_with(self, **options: Any) -> Options:
        given = {name: value for name, value in options.items() if value is not None}
        return replace(self._options, **given) if given else self._options

    def save(self, path: _storage.PathLike) -> None:
        """Write the model to a file that `load` reads.

        Parameters
        ----------
        path : str or path
            The exact name to write, by convention ending in ``.npz``. An existing file is
            replaced only once the new one is whole.
        """
        _storage.save(self._fitted, path)
