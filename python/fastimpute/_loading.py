"""Opening a model file, and finding at once whether its parts fit together.

This is for clear errors. Safety does not rest on it: every kernel checks its own arguments.
"""

import numpy as np

from . import _native, _storage
from ._context import Context
from ._fitting import Diagnostics, FittedModel
from ._methods import Method
from ._methods.base import State
from ._options import Options
from ._table import Columns, Schema


def load_fitted(path: _storage.PathLike) -> FittedModel:
    """Read and check a model file."""
    return _storage.load(path, _checked)


def _checked(fitted: object) -> FittedModel:
    if not isinstance(fitted, FittedModel):
        raise ValueError("it holds something else")
    kinds = {"method": Method, "columns": Columns, "state": State, "diagnostics": Diagnostics}
    for name, kind in kinds.items():
        _require(isinstance(getattr(fitted, name), kind), name)
    _require(isinstance(fitted.diagnostics.chosen, dict), "diagnostics")
    _require(isinstance(fitted.diagnostics.n_fallbacks, int), "diagnostics")
    _check_columns(fitted.columns)
    if fitted.schema is not None:
        _check_schema(fitted.schema, fitted.method, len(fitted.columns.fallback))
    Options(seed=fitted.seed)
    _require(fitted.state.is_bounded(fitted.method), "state")

    # Filling a gap in every column reaches every part of the state.
    context, width = Context(n_threads=1), len(fitted.columns.modelled)
    rows = np.where((np.arange(width) + np.arange(2)[:, None]) % 2, np.nan, 0)
    with np.errstate(all="ignore"):
        values = fitted.state.fill(_native.Table(rows, context), context).values
    _require(values.shape == (width,) and values.dtype == np.float64, "state")
    return fitted


def _check_columns(columns: Columns) -> None:
    whole, modelled = (len(columns.fallback),), (len(columns.modelled),)
    expected = [
        *((array, whole, "f") for array in (columns.fallback, columns.lower, columns.upper)),
        *((array, modelled, "f") for array in (columns.centre, columns.scale)),
        (columns.whole, whole, "b"),
        (columns.modelled, modelled, "i"),
    ]
    for array, shape, kind in expected:
        _require(array.shape == shape and array.dtype.kind == kind, "columns")
    is_ordered = (np.diff([-1, *columns.modelled.tolist(), *whole]) > 0).all()
    _require(is_ordered and (columns.lower <= columns.upper).all(), "columns")
    _require(np.isfinite(columns.fallback[columns.modelled]).all(), "columns")


def _check_schema(schema: Schema, method: Method, width: int) -> None:
    _require(isinstance(schema, Schema), "schema")
    _require(all(isinstance(role, tuple | str | None) for role in schema.roles), "schema")
    _require(schema.names is None or len(schema.names) == len(schema.roles), "schema")
    levels = [level for role in schema.roles if isinstance(role, tuple) for level in role]
    keys = [*levels, *(schema.names or ())]
    _require(all(isinstance(key, int | float | str) for key in keys), "schema")
    for k, order in schema.orders.items():
        _require(isinstance(schema.roles[k], tuple) and isinstance(order, tuple), "schema")
        _require(all(isinstance(key, int | float | str) for key in order), "schema")
    for k, origin in schema.origins.items():
        _require(schema.roles[k] is None and type(origin) is int and abs(origin) < 1e308, "schema")
    for k, scale in schema.scales.items():
        _require(schema.roles[k] is None and scale in (None, *range(-99, 999)), "schema")
    n_indicators = np.maximum(schema.n_levels - 1, 1).sum()
    _require(width == (len(schema.roles) if method._classifies else n_indicators), "schema")


def _require(is_sound: bool | np.bool_, part: str) -> None:
    if not is_sound:
        raise ValueError(f"the part named {part!r} is not sound")
