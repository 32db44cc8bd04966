"""Opening a model file, and finding at once whether its parts fit together.

This is for clear errors. Safety does not rest on it: every kernel checks its own arguments.
"""

import numpy as np

from . import _native, _storage
from ._context import Context
from ._fitted import Diagnostics, FittedModel
from ._methods import Method
from ._methods.base import State
from ._options import Options
from ._preprocessing import Preprocessor
from ._preprocessing.domain import Domain
from ._preprocessing.fallback import Fallback
from ._preprocessing.groupings import Groupings
from ._preprocessing.indicators import Indicators
from ._preprocessing.ordering import Ordering
from ._preprocessing.preprocessor import STEPS
from ._preprocessing.rules import Rules
from ._preprocessing.scaling import Scaling
from ._preprocessing.seasons import Seasons
from ._preprocessing.series import Series
from ._preprocessing.step import are_among, have
from ._table import Schema
from ._table.roles import FILLED_GROUPING
from ._table.times import CLOCK, DATE_ORDERS, DURATION


def load_fitted(path: _storage.PathLike) -> FittedModel:
    """Read and check a model file."""
    return _storage.load(path, _checked)


def _checked(fitted: object) -> FittedModel:
    if not isinstance(fitted, FittedModel):
        raise ValueError("it holds something else")
    kinds = {"method": Method, "preprocessor": Preprocessor, "state": State, "n_rows": int}
    for name, kind in (kinds | {"diagnostics": Diagnostics}).items():
        _require(isinstance(getattr(fitted, name), kind), name)
    _require(isinstance(fitted.diagnostics.chosen, dict), "diagnostics")
    _require(isinstance(fitted.diagnostics.n_fallbacks, int), "diagnostics")
    _check_schema(fitted.schema)
    width, n_gaps = _check_steps(fitted.preprocessor), fitted.n_gaps
    Options(seed=fitted.seed)
    _require(fitted.state.is_bounded(fitted.method), "state")
    _require(n_gaps is None or have("i8", (len(fitted.schema.roles),), n_gaps), "gaps")
    if (counts := fitted.observed_counts) is not None:
        _require(have("f8", (width,), counts), "counts")
        _require(fitted.preprocessor.domain.support is not None, "support")

    # Filling a gap in every column reaches every part of the state.
    rows = np.where((np.arange(width) + np.arange(2)[:, None]) % 2, np.nan, 0)
    with np.errstate(all="ignore"), Context(n_threads=1) as context:
        values = fitted.state.fill(_native.Table(rows, context), context).values
    _require(have("f8", (width,), values), "state")
    return fitted


def _check_steps(preprocessor: Preprocessor) -> int:
    """Also give the number of columns that the method sees."""
    schema, kinds = preprocessor.schema, list(map(type, preprocessor.steps))
    needed = {Domain, Fallback, Scaling, *kinds}
    needed |= {Ordering} if Series in kinds else set()
    _require(kinds == [one for one in STEPS if one in needed], "steps")
    for step in preprocessor.steps:
        _require(step.is_sound(schema), step._tag)
    columns = schema.indicators.sources if Indicators in kinds else schema.roles
    _require(are_among(modelled := preprocessor.scaling.modelled, len(columns)), "scaling")
    _require(Indicators in kinds or all(schema.roles[k] != () for k in modelled), "levels")
    width, rules = len(modelled) + len(preprocessor.codes), preprocessor.find(Rules)
    _require(rules is None or list(rules.codes) == list(preprocessor.codes), "rules")
    if groupings := preprocessor.find(Groupings):
        width += len(groupings.coded) + sum(one.n_predictors for one in groupings.encodings)
    return width + (len(seasons.terms) if (seasons := preprocessor.find(Seasons)) else 0)


def _check_schema(schema: Schema) -> None:
    _require(isinstance(schema, Schema), "schema")
    roles, columns = schema.roles, range(len(schema.roles))
    by_column = [*schema.markers.items(), *schema.groupings.items(), *schema.orders.items()]
    lists = [schema.names or (), *(one for one in roles if not isinstance(one, str | None))]
    lists += [keys for _, keys in by_column]
    checks = [
        type(schema.reads_marks) is bool,
        schema.names is None or len(schema.names) == len(roles),
        *(isinstance(keys, tuple) for keys in lists),
        *(isinstance(key, int | float | str) for keys in lists for key in keys),
        *(k in columns for k in [*dict(by_column), *schema.wholes, *schema.times]),
        *(isinstance(roles[k], tuple) for k in schema.orders),
        *(roles[k] is None for k in [*schema.origins, *schema.scales]),
        *(type(origin) is int and abs(origin) < 1e308 for origin in schema.origins.values()),
        *(scale is None or scale in range(-99, 999) for scale in schema.scales.values()),
        *(whole in (1, 100) for whole in schema.wholes.values()),
        *(kind in (*DATE_ORDERS, DURATION, CLOCK) for kind in schema.times.values()),
        *(k in schema.groupings for k in columns if roles[k] == FILLED_GROUPING),
    ]
    _require(all(checks), "schema")


def _require(is_sound: bool | np.bool_, part: str) -> None:
    if not is_sound:
        raise ValueError(f"the part named {part!r} is not sound")
