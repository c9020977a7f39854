"""Work on NumPy's arrays that both Neo's objects and the device need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def ranks(keys: NDArray[Any]) -> NDArray[np.intp]:
    """For each entry, how many before it have its key."""
    order = np.argsort(keys, kind="stable")
    ranked = np.empty(len(keys), np.intp)
    ranked[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranked
