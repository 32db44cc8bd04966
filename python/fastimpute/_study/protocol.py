"""The entry point, which checks a request and sets up the study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._errors import (
    OptionError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    listing,
    one_warning,
    unknown,
    warn,
)
from .._imputers import as_method
from .._methods import REGISTRY, name_of
from .._methods.base import Needs
from .._options import Keywords, Options
from .._preprocessing import Source
from .._preprocessing.extrapolation import Extrapolation
from .._preprocessing.findings import report_findings
from .._preprocessing.outliers import Outliers
from .._table import Container, by_position, read
from .._table.declared import listed
from .._table.labelled import Selection
from .calls import Contestant, Tuner
from .comparison import Comparison
from .runs import Record, run_study
from .settings import Setting, distinct, is_simulated, make_settings
from .study import Draw, Study
from .tuning import TUNERS

if TYPE_CHECKING:
    from typing_extensions import Unpack

_DEFAULT_METHODS = ["gower-knn", "mice", "missforest", "soft-impute", "gaussian", "auto"]


def compare(
    X: Any = None,
    methods: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    scenarios: Any = None,
    n_repeats: int = 5,
    tuners: Mapping[str, Tuner | None] | None = None,
    retune_each_repeat: bool = False,
    baseline: Literal["median", "mean"] = "median",
    error_groups: Mapping[str, Selection] | None = None,
    scale: Literal["sd", "iqr"] = "sd",
    scale_floor: float = 0.01,
    measure: Literal["rmse", "energy"] = "rmse",
    timeout: float | None = None,
    executor: Any = None,
    **options: "Unpack[Keywords]",
) -> Comparison:
    """Find which method suits a table, by hiding known cells (ImputeBench; Richter et al. 2025).

    Parameters
    ----------
    X : table, Simulator or list of Simulators, optional
        The data. By default, simulated tables of 50, 100, 200 and 400 rows. A wrong category counts
        as an error of 1, and other people's methods get categories as indicators.
    methods : list or dict, optional
        Names, options instances, scikit-learn imputers or functions; a dict gives them labels. By
        default "gower-knn", "mice", "missforest", "soft-impute", "gaussian" and "auto".
    scenarios : rule, Scenario, or list or dict of them, optional
        From `fastimpute.simulate`. By default each incomplete column is hidden at random at its
        own rate; for a complete table, a quarter of the cells in half the columns.
    n_repeats : int, default 5
        Of each setting, with new gaps and new simulated data.
    tuners : dict from label to function or None, optional
        A tuner maps the incomplete table to a dict of its method's parameters. "gower-knn" and
        "soft-impute", given by name, have one unless it is set to None here.
    retune_each_repeat : bool, default False
        Otherwise tuners run in each setting's first repetition only.
    baseline : {"median", "mean"}, default "median"
        Losses are divided by this method's.
    error_groups : dict from name to columns, optional
        A partition of the columns. The overall loss is then the mean of the groups' losses.
    scale : {"sd", "iqr"}, default "sd"
        What each column's errors are divided by.
    scale_floor : float, default 0.01
        The least such divisor.
    measure : {"rmse", "energy"}, default "rmse"
        The overall loss: the error of the hidden cells, or the energy distance between the true
        and the filled table, which says how much they look alike. With "energy", a method that
        can `draw` is judged by one draw.
    timeout : float, optional
        Seconds for each call, after which it is stopped. With a limit, other people's methods and
        tuners run in a child process.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the methods, each on one thread unless `n_threads` is given. The losses are the
        same as without it. It is left open.
    **options
        As for `impute`; they reach our own methods.

    Returns
    -------
    Comparison
        A method that fails or overruns gets NaN losses there, a status and a warning.

    References
    ----------
    .. [1] Richter, Tavares, Miloschewski, Breteler and Mukherjee (2025). ImputeBench: Benchmarking
       Single Imputation Methods. medRxiv, doi:10.1101/2025.02.02.25321536.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> fi.compare(X, ["gaussian", "mean"], n_repeats=2).best
    'gaussian'
    """
    checked = Options.parse(options)
    check_count("n_repeats", n_repeats)
    check_flag("retune_each_repeat", retune_each_repeat)
    check_choice("baseline", baseline, ["median", "mean"])
    check_choice("scale", scale, ["sd", "iqr"])
    check_choice("measure", measure, ["rmse", "energy"])
    check_number("scale_floor", scale_floor)
    if timeout is not None:
        check_number("timeout", timeout, 1e-6)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise OptionError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )

    if checked.only is not None:
        raise OptionError(
            "compare scores the columns that scenarios hide. Name them there, not in only."
        )
    if checked.names_time or checked.group is not None or checked.max_gap is not None:
        raise OptionError(
            "compare does not take time, group or max_gap, as only 'auto' has any use for them. It "
            "finds a column of dates by itself."
        )
    if checked.detection_limit is not None:
        raise OptionError("compare hides cells whose values are known. Leave out detection_limit.")
    if not is_simulated(X):
        X = read(X, checked)
        checked = replace(by_position(checked, X), time=checked.time)
    elif listed(checked, "keep") or checked.missing_values is not None:
        raise OptionError("keep and missing_values describe a real table. Leave them out.")

    with one_warning(), checked.context("compare") as context:
        settings = make_settings(X, scenarios, context.rng("default scenarios"))
        methods = _defaults(settings) if methods is None else methods
        contestants = _contestants(methods, tuners or {}, baseline)
        study = Study(
            settings,
            contestants,
            baseline,
            error_groups,
            scale,
            scale_floor,
            timeout,
            checked,
            measure,
        )
        first_draws = [study.draw(s, 0) for s in range(len(settings))]  # bad requests fail at once
        _warn_of_floor(first_draws, scale_floor)
        if isinstance(X, Container):
            source = Source(X, context)
            Outliers.fit(source, Needs(is_robust=True), checked)  # which names them
            report_findings(source, np.ones(X.values.shape[1], bool))
            if extrapolation := Extrapolation.fit(source, Needs(), checked):
                extrapolation.warn_of(source.rows)
        records = run_study(study, n_repeats, retune_each_repeat, executor, context)
        _warn_of_failures(records)
    return Comparison(study, records)


def _defaults(settings: list[Setting]) -> list[str]:
    width = max(len(setting.column_names) for setting in settings)
    limits = {name: REGISTRY[name]._needs.most_columns for name in _DEFAULT_METHODS}
    fitting = [name for name, most_columns in limits.items() if width <= (most_columns or width)]
    return fitting if "gaussian" in fitting else [*fitting, "ppca"]


def _contestants(
    methods: Any, tuners: Mapping[str, Tuner | None], baseline: str
) -> list[Contestant]:
    if not isinstance(methods, Mapping):
        methods = list(methods) if isinstance(methods, list | tuple) else [methods]
        labels = distinct([name_of(as_method(method)) for method in methods])
        methods = dict(zip(labels, methods, strict=True))
    for name, tuner in tuners.items():
        if name not in methods:
            raise unknown("method in tuners", name, methods)
        if not (tuner is None or callable(tuner)):
            raise OptionError(f"The tuner of {name!r} must be a function or None, not {tuner!r}.")
    if methods.get(baseline, baseline) not in (baseline, REGISTRY[baseline]):
        raise OptionError(f"The label {baseline!r} belongs to the baseline. Choose another.")
    contestants = []
    for name, method in {baseline: baseline, **methods}.items():
        as_method(method)
        built_in: Any = TUNERS.get(method) if isinstance(method, str) else None
        contestants.append(Contestant(str(name), method, tuners.get(name, built_in)))
    return contestants


def _warn_of_floor(draws: list[Draw], floor: float) -> None:
    floored: list[object] = []
    for draw in draws:
        varies = np.nanmin(draw.table.values, axis=0) < np.nanmax(draw.table.values, axis=0)
        names = (draw.table.names[k] for k in np.flatnonzero(varies & (draw.loss.spreads < floor)))
        floored += [name for name in names if name not in floored]
    if floored:
        warn(
            f"The spread of column {listing(floored)} is below scale_floor={floor:g}, so errors "
            "there count for less. Rescale it, or lower scale_floor."
        )


def _warn_of_failures(records: list[Record]) -> None:
    for name in dict.fromkeys(record["method"] for record in records):
        messages = [one["message"] for one in records if one["method"] == name and one["message"]]
        if messages:
            warn(f"{name} failed in {len(messages)} runs. First: {messages[0]}")
