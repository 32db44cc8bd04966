"""A real cluster: two worker processes on loopback."""

import logging
import os
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import fastimpute as fi
from tests.tables import SANITIZED, gappy

MEMORY_LIMIT = 0 if SANITIZED else 500_000_000  # bytes for each worker


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": MEMORY_LIMIT}
    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(host="127.0.0.1", **settings, **quiet) as cluster, Client(cluster) as client:
        yield client


def worker_processes(client):
    client.wait_for_workers(2, timeout=60)
    return set(client.run(os.getpid).values())


def die_on_visit(block, folder, block_id=None):
    """Kill the worker when it reads one of the blocks for the fourth time."""
    if block_id[0] == 2:
        with open(folder / "visits", "a") as visits:
            visits.write(".")
        if (folder / "visits").stat().st_size == 4:
            os._exit(1)
    return block


def make_block(block_id=None):
    """Make 16 MB of rows whose columns are the first plus a little noise."""
    rng = np.random.default_rng(block_id[0])
    block = rng.normal(size=(100_000, 1)) + rng.random((100_000, 20)) / 100
    block[::7, block_id[0] % 20] = np.nan
    return block


@pytest.mark.parametrize("method", ["gaussian", "oli"])
def test_the_result_is_that_of_one_process(client, method):
    assert len(worker_processes(client) - {os.getpid()}) == 2
    X = gappy(6000, 8)
    filled = fi.impute(da.from_array(X, chunks=(1000, -1)), method).compute()
    assert_allclose(filled, fi.impute(X, method), rtol=0, atol=1e-9)


@pytest.mark.skipif(SANITIZED, reason="a sanitizer alone takes more than the limit")
def test_a_table_larger_than_the_workers_memory(client):
    X = da.map_blocks(make_block, chunks=((100_000,) * 70, (20,)), meta=np.empty((0, 0)))
    assert X.nbytes > 2 * MEMORY_LIMIT
    before = worker_processes(client)
    with pytest.warns(fi.ConvergenceWarning):
        filled = fi.impute(X, fi.Gaussian(max_iter=2))
    assert (filled.max(axis=1) - filled.min(axis=1)).max().compute() < 0.1
    assert worker_processes(client) == before  # none was restarted for its memory


def test_a_killed_worker_loses_nothing(client, tmp_path):
    X, before = gappy(6000, 8), worker_processes(client)
    lazy = da.from_array(X, (1000, -1)).map_blocks(partial(die_on_visit, folder=tmp_path), meta=X)
    filled = fi.impute(lazy, "gaussian").compute()
    assert len(before - worker_processes(client)) == 1
    assert_allclose(filled, fi.impute(X, "gaussian"), rtol=0, atol=1e-9)


def test_compare_on_the_client(client):
    arguments = gappy(), ["gaussian", "soft-impute", lambda table: np.nan_to_num(table)]
    alone = fi.compare(*arguments, n_repeats=2).to_pandas().drop(columns="seconds")
    for executor in client, client.get_executor():
        shared = fi.compare(*arguments, n_repeats=2, executor=executor).to_pandas()
        pd.testing.assert_frame_equal(shared.drop(columns="seconds"), alone)
