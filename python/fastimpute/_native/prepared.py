"""Building a native model once from an object's arrays, and keeping it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from .. import _native
from .._context import Context

_Owner = TypeVar("_Owner", bound="HasNativeModel")
_Model = TypeVar("_Model")

_CACHE = "_native_model_cache"


class HasNativeModel:
    """An object with one `prepared` method. Its pickles and copies hold only the arrays."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != _CACHE}


def prepared(build: Callable[[_Owner, Context], _Model]) -> Callable[[_Owner, Context], _Model]:
    """Cache a method's native model. Threads that race may each build one; the models are equal."""

    @wraps(build)
    def cached(owner: _Owner, context: Context) -> _Model:
        model: _Model
        built_for, model = vars(owner).get(_CACHE, (None, None))
        if built_for != _native.instruction_set:  # a model belongs to one extension module
            model = build(owner, context)
            vars(owner)[_CACHE] = _native.instruction_set, model
        return model

    return cached
