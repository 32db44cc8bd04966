"""The compiled kernels, forwarded from the chosen extension module. The stub lists them."""

from ._loader import choose

_module = choose()


def __getattr__(name: str) -> object:
    return getattr(_module, name)
