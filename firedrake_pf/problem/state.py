"""A state as plain arrays, by name."""

from typing import NamedTuple

import numpy as np

#: What users see the unknowns called.
LONG_NAMES = {"u": "displacement", "beta": "damage"}


class Fields(dict[str, np.ndarray]):
    """The nodal values that this rank owns, of ``u``, ``beta`` and the fields of the processes, or of some of them."""

    @property
    def u(self) -> np.ndarray:
        """The displacement."""
        return self["u"]

    @property
    def beta(self) -> np.ndarray:
        """The damage."""
        return self["beta"]

    def beyond(self, earlier: "Fields", weight: float) -> "Fields":
        """The state further along the line from an earlier one."""
        return Fields({name: new + weight * (new - earlier[name]) for name, new in self.items()})


class Step(NamedTuple):
    """A state, and the load at which it was found."""

    load: float
    fields: Fields
