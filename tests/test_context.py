"""The default thread count, and the progress bar."""

import os
from itertools import pairwise
from types import SimpleNamespace

import pytest
import tqdm.auto
import tqdm.notebook

from fastimpute import _context, _cpus
from fastimpute._context import Context

V1 = "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc\n"
OLD = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "max 100000\n"}, None),
        ("0::/pod/app\n", {"pod/cpu.max": "50000 100000", "pod/app/cpu.max": "400000 100000"}, 1),
        (V1, {**OLD, "cpu,cpuacct/cpu.cfs_quota_us": "300000\n"}, 3),
        (V1, {**OLD, "cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, None),
        ("nonsense", {}, None),
    ],
)
def test_a_containers_quota_is_read(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _cpus.cpu_quota(tmp_path) == expected


@pytest.mark.parametrize(
    ("quota", "variable", "expected"), [(None, "", 8), (3, "5", 3), (3, "2", 2)]
)
def test_the_tightest_cap_sets_the_threads(monkeypatch, quota, variable, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(_cpus, "cpu_quota", lambda: quota)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert Context().n_threads == expected


def test_a_notebooks_bar_follows_the_total_and_is_removed(monkeypatch):
    """tqdm's own notebook class, on stand-ins for the widgets."""

    def widget(**options):
        return SimpleNamespace(layout=SimpleNamespace(), style=SimpleNamespace(), **options)

    meter, closed = widget(max=1, bar_style="info"), []
    box = widget(children=[widget(), meter, widget()], close=lambda: closed.append(True))
    monkeypatch.setattr(tqdm.notebook.tqdm, "status_printer", staticmethod(lambda *_: box))
    monkeypatch.setattr(tqdm.notebook.tqdm, "colour", None)
    monkeypatch.setattr(
        tqdm.auto, "tqdm", lambda **options: tqdm.notebook.tqdm(display=False, **options)
    )
    with Context(progress=True) as context:
        for total in (500, 20):
            context.report(7, total)
            assert meter.max == total
    assert closed


def test_the_bar_moves_through_work_that_is_not_counted(monkeypatch):
    clock = iter(range(100))
    monkeypatch.setattr(_context, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    context, shares = Context(), []
    context.begin_phase(0.5)
    for _ in range(10):
        context.report(0, 0)
        shares.append(context._share)
    assert all(0 < a + 0.001 < b < 0.5 for a, b in pairwise(shares))
