import pytest
from hypothesis import HealthCheck, settings

import fastimpute as fi
from fastimpute import _native
from fastimpute._context import Context
from fastimpute._native import _loader

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=30,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(params=_loader.available())
def instruction_set(request, monkeypatch):
    """Route every kernel call to each instruction set in turn."""
    monkeypatch.setattr(_native, "_module", _loader.load(request.param))
    assert _native.instruction_set == request.param
    return request.param


@pytest.fixture
def context():
    return Context(n_threads=2)


@pytest.fixture(params=fi.methods())
def method(request):
    return request.param
