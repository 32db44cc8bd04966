"""Settings: a source of data paired with a source of gaps."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._errors import OptionError, listing
from .._table import Container, Labelled
from ..simulate import MCAR, Scenario, Simulator
from ..simulate._latent import CONTINUOUS
from ..simulate._scenarios import Gaps


@dataclass(frozen=True, eq=False)
class Setting:
    """Data, gaps, and the parameters that tell this setting from the others."""

    name: str
    data: Labelled | Simulator
    gaps: Gaps
    parameters: Mapping[str, Any]

    @property
    def column_names(self) -> tuple[Hashable, ...]:
        return self.data.names if isinstance(self.data, Labelled) else tuple(self.data.column_names)

    def table(self, rng: np.random.Generator) -> Labelled:
        """Take the real table, or simulate one."""
        if isinstance(self.data, Labelled):
            return self.data
        return Labelled(self.data.draw(rng), self.column_names)

    def types(self) -> dict[str, list[int]]:
        """Give the columns of each type: the simulated ones, or numbers and categories."""
        if isinstance(self.data, Labelled):
            categories = list(self.data.categories)
            numbers = [k for k in range(len(self.data.names)) if k not in categories]
            return {"numeric": numbers, "categorical": categories} if categories else {}
        columns: dict[str, list[int]] = {}
        for k, kind in enumerate(self.data.column_types):
            columns.setdefault(kind, []).append(k)
        continuous = sorted(k for kind in CONTINUOUS for k in columns.get(kind, ()))
        return columns | {"continuous": continuous} if continuous else columns


def is_simulated(X: Any) -> bool:
    """Say whether the data are to be simulated."""
    sources = X if isinstance(X, list | tuple) and X else [X]
    return X is None or all(isinstance(one, Simulator) for one in sources)


def make_settings(X: Any, scenarios: Any, rng: np.random.Generator) -> list[Setting]:
    """Pair each source of data, a container or simulators, with each scenario."""
    if X is None:
        X = [Simulator(n) for n in (50, 100, 200, 400)] if scenarios is None else Simulator()
    if isinstance(X, Container):
        table = _real_table(X)
        sources: list[tuple[Any, dict[str, Any]]] = [(table, {})]
        named = _default_scenarios(table, rng) if scenarios is None else _named(scenarios)
    else:
        sources = _varied([X] if isinstance(X, Simulator) else X)
        named = _named(MCAR() if scenarios is None else scenarios)

    settings = []
    for data, varied in sources:
        for scenario, gaps in named.items():
            words = [f"{name}={value}" for name, value in varied.items()]
            name = ", ".join(words + [scenario] * (len(named) > 1 or not words))
            settings.append(Setting(name, data, gaps, {"scenario": scenario, **varied}))
    if len({setting.name for setting in settings}) < len(settings):
        raise OptionError("The same Simulator is given twice. Raise n_repeats instead.")
    return settings


def _real_table(container: Container) -> Labelled:
    table = Labelled.of(container)
    table.values[:, list(table.passed)] = 0
    if len(table.values) < 3 or not table.names:
        raise ValueError(
            f"Comparing takes at least three rows, but the shape is {table.values.shape}."
        )
    if empty := [table.names[k] for k in np.flatnonzero(np.isnan(table.values).all(axis=0))]:
        raise ValueError(f"No value is observed in column {listing(empty)}. Drop it first.")
    return table


def _varied(simulators: Sequence[Simulator]) -> list[tuple[Simulator, dict[str, Any]]]:
    every = [asdict(simulator) for simulator in simulators]
    names = [name for name in every[0] if any(one[name] != every[0][name] for one in every)]
    return [(one, {name: getattr(one, name) for name in names}) for one in simulators]


def _default_scenarios(table: Labelled, rng: np.random.Generator) -> dict[str, Gaps]:
    shares = np.isnan(table.values).mean(axis=0)
    rules = [MCAR([table.names[k]], float(shares[k])) for k in np.flatnonzero(shares)]
    if rules:
        return {"MCAR as observed": Scenario(*rules)}
    return {f"MCAR {number}": MCAR().draw(table, rng) for number in range(1, 5)}


def _named(scenarios: Any) -> dict[str, Gaps]:
    if isinstance(scenarios, Gaps):
        scenarios = [scenarios]
    if isinstance(scenarios, list | tuple):
        names = distinct([type(one).__name__ for one in scenarios])
        scenarios = dict(zip(names, scenarios, strict=True))
    rules = scenarios.values() if isinstance(scenarios, Mapping) else ()
    if not (rules and all(isinstance(one, Gaps) for one in rules)):
        raise OptionError(
            "scenarios must be a rule or Scenario from fastimpute.simulate, or a list or dict of "
            f"them, not {scenarios!r}."
        )
    return {str(name): gaps for name, gaps in scenarios.items()}


def distinct(names: Sequence[str]) -> list[str]:
    """Add numbers to the names that repeat."""
    return [
        f"{name} {names[: k + 1].count(name)}" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    ]
