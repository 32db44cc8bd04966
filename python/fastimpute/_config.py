"""How this copy of the package was built and will run."""

import platform

import numpy as np

from . import _native
from ._cpus import default_threads
from ._version import __version__


def show_config() -> None:
    """Print the version, instruction set, default thread count, Eigen version and compiler.

    Examples
    --------
    >>> import fastimpute as fi
    >>> fi.show_config()  # doctest: +ELLIPSIS
    fastimpute ...
    """
    facts = {
        "fastimpute": __version__,
        "instruction set": _native.instruction_set,
        "threads": default_threads(),
        "Eigen": _native.eigen_version,
        "compiler": _native.compiler,
        "NumPy": np.__version__,
        "Python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    print("\n".join(f"{name:<16} {fact}" for name, fact in facts.items()))
