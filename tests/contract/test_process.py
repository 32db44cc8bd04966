"""Threads, forks and Ctrl-C."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastimpute as fi
from fastimpute._context import Context
from tests.contract.traits import light
from tests.tables import ROOT, gappy

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def test_calls_from_many_threads(method):
    X, method = gappy(2100, 5), light(method)
    model = fi.fit(X, method)
    expected = fi.impute(X, method), model.transform(X)
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda _: (fi.impute(X, method), model.transform(X)), range(3))
        for result in results:
            assert_array_equal(result, expected)


@pytest.mark.parametrize(("name", "shape"), [("knn", (6000, 3, 0.2)), ("gaussian", (900, 40, 0.6))])
def test_many_threads_race_to_build_what_a_model_puts_off(name, shape, tmp_path):
    X = gappy(*shape)
    fi.fit(X, name).save(tmp_path / "model.npz")
    model = fi.load(tmp_path / "model.npz")
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(model.transform, [X] * 4))
    assert_array_equal(results, [fi.impute(X, name)] * 4)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.filterwarnings("ignore:.*fork.*:RuntimeWarning")
def test_a_fork_after_use(method):
    X, method = gappy(2100, 5), light(method)
    expected = fi.impute(X, method, n_threads=2)
    child = os.fork()
    if child == 0:
        try:
            os._exit(not np.array_equal(fi.impute(X, method, n_threads=2), expected))
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


# Each would run for minutes or hours. The timer's thread can only fire if the GIL is free.
ENDLESS = [
    "fi.impute(gappy(40000, 400, 0.6), fi.Gaussian(tol=0, max_iter=10**9), n_threads=2)",
    "fi.impute(gappy(20000, 200, 0.5), fi.OLI(0, solver='gradient', tol=0), n_threads=1)",
    "fi.impute(gappy(20000, 500, 0.5), fi.IRMI(tol=0, max_iter=10**9), n_threads=2)",
    "fi.impute(gappy(5000, 1000, 0.5), fi.PPCA(300, tol=0, max_iter=10**9), n_threads=2)",
    "fi.impute(gappy(200000, 100), 'knn', n_threads=2)",
    "fi.impute(gappy(100000, 100), fi.LocalIMLS(500), n_threads=1)",
    "fi.impute(gappy(200000, 50), 'gower-knn', n_threads=2)",
    "fi.impute(gappy(200000, 50), 'missforest', n_threads=2)",
    "fi.impute(gappy(20000, 50), fi.MICE(10**9), n_threads=2)",
    "fi.impute(gappy(200000, 50), fi.Mixture(100, 50), n_threads=2)",
    "fi.impute(gappy(300000, 50), 'auto', n_threads=2)",
    "fi.impute(gappy(20000, 600, 0.6), fi.IMLS(500, tol=0), n_threads=2)",
    "fi.estimate_error(gappy(50000, 100, 0.01), fi.KNN(500), n_threads=2)",
    "fi.impute(gappy(5000, 500, 0.6), fi.SoftImpute(0.01, 10**9, 0), n_threads=2)",
]

INTERRUPTED = """
import os, signal, sys, threading
import fastimpute as fi
from fastimpute._context import Context
from tests.tables import gappy

# Send Ctrl-C from another thread once a kernel has been seen at work a few times.
reports, running = [], threading.Event()
def report(self, done, total):
    reports.append(total)
    if sum(map(bool, reports)) > 3:
        running.set()
Context.report = report
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=lambda: running.wait() and os.kill(os.getpid(), signal.SIGINT)).start()
try:
    {call}
except KeyboardInterrupt:
    print("interrupted", fi.impute([[1], [None], [3]], "mean")[1, 0])
"""


@posix_only
@pytest.mark.parametrize("call", ENDLESS)
def test_ctrl_c_ends_a_long_call_and_leaves_the_package_usable(call):
    command = [sys.executable, "-c", INTERRUPTED.format(call=call)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.stdout == "interrupted 2.0\n", done.stderr


def test_an_error_while_reporting_progress_cancels_the_kernel(monkeypatch):
    def report(self, done, total):
        if total:
            raise RuntimeError("from the bar")

    monkeypatch.setattr(Context, "report", report)
    with pytest.raises(RuntimeError, match="from the bar"):
        fi.impute(gappy(5000, 200, 0.6), fi.Gaussian(tol=0, max_iter=10**9), n_threads=3)
