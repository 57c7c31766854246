"""The unknowns as plain arrays."""

from typing import NamedTuple

import numpy as np


class Fields(NamedTuple):
    """The nodal values that this rank owns."""

    u: np.ndarray
    beta: np.ndarray

    def beyond(self, earlier: "Fields", weight: float) -> "Fields":
        """The point further along the line from an earlier one."""
        return Fields(*(new + weight * (new - old) for new, old in zip(self, earlier, strict=True)))
