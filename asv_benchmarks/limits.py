"""Show how near each kernel comes to this machine's limits, and what a second thread gains.

OPENBLAS_CORETYPE=Haswell python -m asv_benchmarks.limits

The limits are what NumPy's BLAS reaches in the same run; the variable keeps it to AVX2, like our
kernels. Only the work that a kernel's algorithm needs is counted, with a multiply-add as two.
"""

import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import fastimpute as fi
from fastimpute import _native
from fastimpute._context import Context

from .papers.common import show
from .suite.workloads import low_rank


class Kernel(NamedTuple):
    name: str
    call: Callable[[Context], object]
    work: float = 0  # operations, or bytes
    limit: str = ""  # none for a kernel that is bound by its branches


def best_time(call: Callable[[], object]) -> float:
    time.sleep(0.3)  # idle BLAS threads spin for a while
    times = timeit.repeat(call, number=1, repeat=5)
    # An idle core takes longer to wake than a short kernel takes to run.
    return min(times + timeit.repeat(call, number=1, repeat=int(0.3 / min(times))))


def machine_limits(rows: np.ndarray) -> dict[str, float]:
    """Measure operations a second in each precision, and bytes a second over `rows`."""
    limits = {"reading": rows.nbytes / best_time(partial(np.dot, rows, np.ones(rows.shape[1])))}
    for precision in "float64", "float32":
        square = np.ones((2000, 2000), precision)
        limits[precision] = 2 * 2000**3 / best_time(partial(np.dot, square, square))
    return limits


def kernels(rows: np.ndarray) -> Iterator[Kernel]:
    """List the kernels: on `rows`, or on a tenth of them where one pass is long."""
    (n, d), context = rows.shape, Context()
    table, few = _native.Table(rows, context), _native.Table(rows[: n // 10], context)
    gaps = np.isnan(rows).sum(axis=1).astype(float)
    solves = np.sum(2 * d * gaps + gaps**3 / 3 + 2 * gaps**2)
    form = np.zeros(d), np.eye(d) + 1

    def fill(method: object) -> Callable[[Context], object]:
        return partial(fi.fit(rows[: n // 10], method)._fitted.state.fill, few)

    yield Kernel("Column summary", partial(_native.summarise_columns, rows), rows.nbytes, "reading")
    yield Kernel("Scaling and gap index", partial(_native.Table, rows), 2 * rows.nbytes, "reading")
    yield Kernel("Gram matrix", partial(_native.sum_observed, table), n * d * d, "float64")
    gaussian = _native.GaussianModel(mean=np.zeros(d), precision=np.eye(d) + 1)
    yield Kernel("Masked solve", partial(gaussian.fill, table), solves, "float64")
    work = solves + np.sum(2 * d * gaps + 2 * gaps**3 / 3)
    work += n * d * d  # a lone pass also sums the observed cells
    yield Kernel("EM pass", partial(_native.sum_solved, table, *form, True), work, "float64")
    half = low_rank(2000, 200, 0.5).table
    sizes = 100 - np.abs(np.isnan(half).sum(axis=1) - 100.0)
    em_pass = partial(
        _native.sum_solved, _native.Table(half, context), np.zeros(200), np.eye(200) + 1
    )
    work = np.sum(sizes**3 + 4 * sizes**2)
    yield Kernel("The same, 2,000 × 200 half hidden", partial(em_pass, True), work, "float64")
    yield Kernel("Mixture of 3 × 10", fill("mixture"), 30 * (solves + n * d * d) / 10, "float64")
    q = 16
    work = n * (2 * d * q + q**3 / 3) + gaps.sum() * q * q
    yield Kernel(f"PPCA of rank {q}", fill(fi.PPCA(q)), work / 10, "float64")

    for name in "ILS", "IMLS":
        settings = {"n_factors": 4, "gabriel_zamir": False, "stopping": _native.Stopping(200, 1e-6)}
        fit = partial(
            _native.fit_factors, table, _native.FactorOptions(use_ils=name == "ILS", **settings)
        )
        n_passes = (
            len(fit(context).trace.history) + 2 * 4
        )  # each factor is also started and subtracted
        yield Kernel(name, fit, n_passes * rows.nbytes, "reading")

    knn = _native.KnnModel(
        reference=rows, n_neighbours=5, rescale=True, by_distance=False, context=context
    )
    search = partial(knn.nearest, rows, False)
    yield Kernel("Neighbour search", search, n * (n * d + 2 * gaps.sum()), "float32")
    yield Kernel("Gower medians", fill("gower-knn"), 4 * few.n_gaps * n / 10 * d, "float64")
    for method in "mice", fi.MissForest(n_trees=5):
        name = method if isinstance(method, str) else "missforest"
        yield Kernel(
            f"`{name}`",
            lambda context, method=method: fi.impute(
                rows[: n // 10, :10], method, n_threads=context.n_threads
            ),
        )


def main() -> None:
    rows = low_rank().table
    limits, lines = machine_limits(np.nan_to_num(rows)), []
    for name, call, work, limit in kernels(rows):
        one, two = (best_time(partial(call, Context(n_threads=k))) for k in (1, 2))
        share = f"{work / two / limits[limit]:.0%} of {limit}" if limit else ""
        lines.append([name, f"{1000 * two:.3g}", share, f"{one / two:.1f}×"])
    title = ", ".join(f"{name} {rate / 1e9:.0f}" for name, rate in limits.items())
    headers = ["Kernel", "Two threads, ms", "Share of the limit", "Gain over one thread"]
    show(f"Limits, in GB or GFLOP a second: {title}", headers, lines)


if __name__ == "__main__":
    main()
