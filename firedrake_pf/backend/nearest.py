"""Searches among points."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree


class PointTree:
    """SciPy's ``KDTree``, moved off the axes. It hangs on repeated zeros once a kernel has switched off subnormals."""

    def __init__(self, points: np.ndarray) -> None:
        self.points, self._shift = points, 2 * abs(points).max(initial=0) or 1
        self._tree = KDTree(points + self._shift)

    def nearest(self, places: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the distance to the nearest point and its index, as ``KDTree.query`` gives them."""
        return self._tree.query(places + self._shift, **options)

    def within(self, places: np.ndarray, radii: np.ndarray | float) -> np.ndarray:
        """For each place, a list of the points inside its radius."""
        return self._tree.query_ball_point(places + self._shift, radii)
