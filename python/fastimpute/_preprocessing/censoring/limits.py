"""The ``detection_limit`` option."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import OptionError
from ..._table import Container
from ..._typing import Floats


def resolve_limits(option: Any, table: Container, minimum: Floats) -> Floats:
    """Give the limit below which each column's gaps lie; NaN where they are ordinary gaps."""
    is_number = np.array([role is None for role in table.schema.roles])
    given = dict.fromkeys(np.flatnonzero(is_number).tolist(), option)
    if isinstance(option, Mapping):
        given = {table.position(name, "detection_limit"): option[name] for name in option}
    elif option == "marked":
        if table.names is None:
            raise OptionError('detection_limit="marked" reads text such as "<0.05". Pass a frame.')
        given = {}
    limits, origins = np.full(len(minimum), np.nan), table.origins
    for k, limit in given.items():
        if not is_number[k]:
            raise OptionError(
                f"detection_limit names {table.label(k)!r}, which is kept or holds no numbers. "
                'For cells such as "<0.05", pass detection_limit="marked".'
            )
        limits[k] = minimum[k] if isinstance(limit, str) else limit - origins[k]
    return np.where(np.isfinite(limits), limits, np.nan)
