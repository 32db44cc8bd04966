"""Set the accuracy of `auto` beside its peers'.

python -m asv_benchmarks.accuracy FOLDER [--only panel gaps categories]

FOLDER holds the six complete tables under papers/, and the three with categories under raw/.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean, rankdata
from sklearn import datasets

import fastimpute as fi
from tests.tables import COMPLETE_PAPER_TABLES, hide, scaled_error, standardised

from .contests import PEERS
from .imputebench import forest_chain, timed
from .papers.common import read_table, show

SEEDS = (0, 1)


def miceforest(frame: pd.DataFrame) -> pd.DataFrame:
    from miceforest import ImputationKernel

    kernel = ImputationKernel(frame, mean_match_candidates=0, random_state=0)
    kernel.mice(3)
    return kernel.complete_data()


def in_standard_units(peer: Callable, table: np.ndarray) -> np.ndarray:
    return np.asarray(peer(standardised(table))) * np.nanstd(table, 0) + np.nanmean(table, 0)


PANEL = {
    **{
        name: partial(in_standard_units, PEERS[name])
        for name in ["KNNImputer", "IterativeImputer", "datafiller"]
    },
    "miceforest": partial(
        in_standard_units, lambda table: miceforest(pd.DataFrame(table).add_prefix("x"))
    ),
    "Forest": forest_chain,
    "`auto`": fi.impute,
}


def panel(folder: Path) -> None:
    rows, ratios = [], []
    for name in COMPLETE_PAPER_TABLES:
        truth, errors, seconds = read_table(folder / "papers", name), {}, {}
        tables = [hide(truth, 0.2, seed) for seed in SEEDS]
        for label, impute in PANEL.items():
            runs = [timed(partial(impute, table)) for table in tables]
            pairs = zip(runs, tables, strict=True)
            errors[label] = np.mean([scaled_error(run[0], truth, table) for run, table in pairs])
            seconds[label] = np.mean([run[1] for run in runs])
        *peers, ours = errors.values()
        ratios.append(ours / min(peers))
        speed = f"{seconds['`auto`']:.2g}", f"{seconds['Forest'] / seconds['`auto`']:.0f}×"
        rows.append([name, *(f"{one:.3f}" for one in (*peers, ours, ratios[-1])), *speed])
    headers = ["Table", *PANEL, "Over best peer", "Seconds", "Against Forest"]
    show(f"Geometric mean over the best peer: {gmean(ratios):.3f}", headers, rows)


def varied_tables(folder: Path) -> dict[str, np.ndarray]:
    loaders = datasets.load_wine, datasets.load_breast_cancer, datasets.load_diabetes
    return {
        **{name: read_table(folder / "papers", name) for name in COMPLETE_PAPER_TABLES},
        **{load.__name__.removeprefix("load_"): load().data for load in loaders},
        "simulator": fi.simulate.Simulator(500).draw(),
        "netlab": fi.simulate.netlab_mixture(500, 10),
    }


def gaps_of(truth: np.ndarray, mechanism: str, share: float) -> np.ndarray:
    """Hide at random, or in proportion to the rank of the last column's value or the cell's own."""
    ranks = rankdata(truth, axis=0) / len(truth)
    weights = {"MCAR": 1, "MAR": 2 * ranks[:, -1:], "MNAR": 2 * ranks}[mechanism]
    hidden = np.random.default_rng(0).random(truth.shape) < share * weights
    hidden[:, -1] &= mechanism != "MAR"
    return np.where(hidden, np.nan, truth)


def best_other(truth: np.ndarray, table: np.ndarray) -> float:
    """Give the error of `auto` over the least of a linear model's, a forest's and kNN's."""
    methods = "auto", "gaussian", "missforest", "knn"
    ours, *others = (scaled_error(fi.impute(table, method), truth, table) for method in methods)
    return ours / min(others)


def summary(ratios: dict[str, float]) -> str:
    worst = max(ratios, key=ratios.get)
    return f"{gmean(list(ratios.values())):.2f}; {ratios[worst]:.2f} ({worst})"


def gaps(folder: Path) -> None:
    tables, shares = varied_tables(folder), (0.05, 0.2, 0.4)

    def cell(mechanism: str, share: float) -> str:
        return summary(
            {name: best_other(one, gaps_of(one, mechanism, share)) for name, one in tables.items()}
        )

    rows = [[one, *(cell(one, share) for share in shares)] for one in ("MCAR", "MAR", "MNAR")]
    show("Geometric mean; worst", ["Gaps", *(f"{share:.0%}" for share in shares)], rows)


def frames_with_categories(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    dropped = ["PassengerId", "Name", "Ticket", "Cabin", "id"]
    for name in ["penguins", "titanic", "kidney_disease"]:
        frame = pd.read_csv(folder / "raw" / f"{name}.csv", na_values=["\t?"])
        frame = frame.drop(columns=dropped, errors="ignore")
        for column in frame.select_dtypes(exclude="number"):
            frame[column] = frame[column].str.strip().astype("category")
        yield name, frame


def categories(folder: Path) -> None:
    methods = {"Mode": partial(fi.impute, method="mean"), "miceforest": miceforest}
    methods |= {"`missforest`": partial(fi.impute, method="missforest"), "`auto`": fi.impute}
    rows = []
    for name, truth in frames_with_categories(folder):
        wrong = {label: [] for label in methods}
        for seed in range(5):
            hidden = np.random.default_rng(seed).random(truth.shape) < 0.2
            scored = hidden & truth.notna().to_numpy() & (truth.dtypes == "category").to_numpy()
            for label, impute in methods.items():
                filled = impute(truth.mask(hidden))
                wrong[label].append((filled.to_numpy() != truth.to_numpy())[scored].mean())
        rows.append([name, *(f"{np.mean(shares):.1%}" for shares in wrong.values())])
    show("Hidden categories filled wrongly, 5 seeds", ["Table", *methods], rows)


if __name__ == "__main__":
    parts = {"panel": panel, "gaps": gaps, "categories": categories}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.only:
        parts[part](arguments.folder)
