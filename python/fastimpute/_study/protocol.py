"""The entry point, and the loop over settings, repetitions and methods."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._errors import (
    ConvergenceWarning,
    OptionError,
    check_choice,
    check_count,
    check_flag,
    check_number,
    listing,
    unknown,
    warn,
)
from .._imputers import as_imputer
from .._methods import REGISTRY
from .._options import Keywords, Options
from .._table import as_numbers, by_position, read
from .._table.labelled import Labelled, Selection
from .._typing import Floats
from .calls import Caller, Contestant
from .comparison import Comparison
from .settings import Setting, distinct, is_simulated, make_settings
from .study import Draw, Study
from .tuning import TUNERS

if TYPE_CHECKING:
    from typing_extensions import Unpack

Tuner = Callable[[Floats], Mapping[str, Any]]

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
    timeout: float | None = None,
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
    timeout : float, optional
        Seconds for each call, after which it is stopped. With a limit, other people's methods and
        tuners run in a child process.
    **options
        As for `impute`; they reach our own methods.

    Returns
    -------
    Comparison
        A method that fails or overruns gets NaN losses there, a status and a warning.
    """
    checked = Options.parse(options)
    check_count("n_repeats", n_repeats)
    check_flag("retune_each_repeat", retune_each_repeat)
    check_choice("baseline", baseline, ["median", "mean"])
    check_choice("scale", scale, ["sd", "iqr"])
    check_number("scale_floor", scale_floor)
    if timeout is not None:
        check_number("timeout", timeout, 1e-6)

    if not is_simulated(X):
        X = read(X, checked.categorical)
        checked = by_position(checked, X)

    records: list[dict[str, Any]] = []
    with checked.context("compare") as context, Caller(timeout) as caller:
        settings = make_settings(X, scenarios, context.rng("default scenarios"))
        contestants = _contestants(
            _defaults(settings) if methods is None else methods, tuners or {}, baseline
        )
        study = Study(
            settings, contestants, baseline, error_groups, scale, scale_floor, timeout, checked
        )
        first_draws = [study.draw(s, 0) for s in range(len(settings))]  # bad requests fail at once
        _warn_of_floor(first_draws, scale_floor)
        tuned: dict[str, Mapping[str, Any]] = {}
        runs = [
            (s, r, one)
            for s in range(len(settings))
            for r in range(n_repeats)
            for one in contestants
        ]
        for s, repeat, contestant in context.steps(runs):
            if contestant is contestants[0]:
                draw = study.draw(s, repeat) if repeat else first_draws[s]
                if repeat == 0 or retune_each_repeat:
                    tuned.clear()
            records.append(_run(study, s, repeat, contestant, draw, tuned, caller))
    _warn_of_failures(records)
    return Comparison(study, records)


def _defaults(settings: list[Setting]) -> list[str]:
    sources = [setting.data for setting in settings]
    width = max(
        len(one.names if isinstance(one, Labelled) else one.column_names) for one in sources
    )
    fitting = [
        name for name in _DEFAULT_METHODS if width <= (REGISTRY[name]._most_columns or width)
    ]
    return fitting if "gaussian" in fitting else [*fitting, "ppca"]


def _contestants(
    methods: Any, tuners: Mapping[str, Tuner | None], baseline: str
) -> list[Contestant]:
    if not isinstance(methods, Mapping):
        methods = list(methods) if isinstance(methods, list | tuple) else [methods]
        labels = distinct([as_imputer(method, Options()).name for method in methods])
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
        as_imputer(method, Options())
        built_in: Any = TUNERS.get(method) if isinstance(method, str) else None
        contestants.append(Contestant(str(name), method, tuners.get(name, built_in)))
    return contestants


def _run(
    study: Study,
    setting: int,
    repeat: int,
    contestant: Contestant,
    draw: Draw,
    tuned: dict[str, Mapping[str, Any]],
    caller: Caller,
) -> dict[str, Any]:
    """Tune a method if it is not yet, run it, and score it."""
    source, options = study.settings[setting], study.options_for(contestant, setting, repeat)
    values, n_unfilled, seconds = np.full(draw.hidden.sum(), np.nan), 0, np.nan
    status, message = "ok", ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the loss speaks for itself
            if contestant.name not in tuned:
                tuned[contestant.name] = _tune(contestant.tuner, draw.gappy, options, caller)
            # The baseline must finish, or no other method has a ratio.
            limited = Caller(None) if contestant.name == study.baseline else caller
            filled, n_unfilled, seconds = study.fill(
                contestant, tuned[contestant.name], draw, options, limited
            )
        values = filled[draw.hidden]
    except TimeoutError:
        status, message = "timeout", f"stopped after {study.timeout} s"
    except Exception as error:
        status, message = "error", f"{type(error).__name__}: {error}"

    scorer, types = draw.loss.on(draw.hidden), source.types()
    record = {
        "setting": source.name,
        **source.parameters,
        "repeat": repeat,
        "method": contestant.name,
        **scorer.all_losses(values, draw.groups, types),
        "seconds": seconds,
        "n_scored": len(values),
        "share_hidden": draw.hidden.mean(),
        "n_unfilled": n_unfilled,
        "status": status,
        "message": message,
        "parameters": dict(tuned.get(contestant.name, {})),
    }
    if "binary" in types:
        record["log_odds_ratio"] = scorer.log_odds_ratio(values, types["binary"])
    return record


def _tune(tuner: Any, table: Floats, options: Options, caller: Caller) -> Mapping[str, Any]:
    if tuner is None:
        return {}
    if options.categorical:
        table, options = (
            as_numbers(read(table, options.categorical)).values,
            replace(options, bounds=None),
        )
    if tuner in TUNERS.values():
        return dict(tuner(table, options, caller.timeout))
    parameters, _ = caller.call(tuner, table)
    if not isinstance(parameters, Mapping):
        raise TypeError(f"a tuner must return a dict of parameters, not {parameters!r}")
    return parameters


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


def _warn_of_failures(records: list[dict[str, Any]]) -> None:
    for name in dict.fromkeys(record["method"] for record in records):
        messages = [one["message"] for one in records if one["method"] == name and one["message"]]
        if messages:
            warn(f"{name} failed in {len(messages)} runs. First: {messages[0]}")
