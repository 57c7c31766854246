"""A state as plain arrays, by name."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

#: What users see the unknowns called.
LONG_NAMES = {"u": "displacement", "beta": "damage"}


class _Unknowns(NamedTuple):
    u: np.ndarray
    beta: np.ndarray


class Fields(_Unknowns):
    """The nodal values that this rank owns: the pair that a step solves for, and in ``memory`` those of processes."""

    memory: Mapping[str, np.ndarray] = MappingProxyType({})

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Fields":
        """The inverse of ``by_name``."""
        fields = cls(arrays["u"], arrays["beta"])
        fields.memory = {name: array for name, array in arrays.items() if name not in cls._fields}
        return fields

    def by_name(self) -> dict[str, np.ndarray]:
        """All of them."""
        return {"u": self.u, "beta": self.beta, **self.memory}

    def beyond(self, earlier: "Fields", weight: float) -> "Fields":
        """The unknowns further along the line from an earlier state."""
        return Fields(*(new + weight * (new - old) for new, old in zip(self, earlier, strict=True)))
