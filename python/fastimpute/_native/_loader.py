"""Choose the extension module that this processor can run."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def available() -> list[str]:
    """Name the instruction sets that are built and safe to import, the fastest last."""
    # Importing AVX2 code can itself crash an older processor, so the baseline module is asked.
    if load("baseline").cpu_has_avx2_and_fma() and find_spec(f"{__package__}.avx2"):
        return ["baseline", "avx2"]
    return ["baseline"]


def load(instruction_set: str) -> ModuleType:
    """Import the module of one available instruction set."""
    return import_module(f"{__package__}.{instruction_set}._kernels")


def choose() -> ModuleType:
    """Import the module that ``FASTIMPUTE_ISA`` names, or else the fastest."""
    choices = available()
    wanted = os.environ.get("FASTIMPUTE_ISA", "").strip().lower() or choices[-1]
    if wanted not in choices:
        raise ImportError(
            f"FASTIMPUTE_ISA is {wanted!r}, which cannot run here. "
            f"Unset it, or choose from: {', '.join(choices)}."
        )
    return load(wanted)
