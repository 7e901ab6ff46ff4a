"""Electrical distances (Eq. 4-5), as distances between points that stand for the buses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from feederplan.arrays import Floats, Ints

SKETCH = 64  # leading directions that are kept exactly, and random ones for the rest
CHUNK = 128  # rows of a distance matrix that are held at once


@dataclass(frozen=True)
class Positions:
    """The rows of dV/dP and dV/dQ, or shorter rows that lie almost as far apart."""

    by_p: Floats
    by_q: Floats

    def __len__(self) -> int:
        return len(self.by_p)

    def take(self, rows: Ints) -> "Positions":
        return Positions(self.by_p[rows], self.by_q[rows])

    def between(self, first: Ints, second: Ints) -> Floats:
        """The distance of each pair."""
        by_p, by_q = (
            np.linalg.norm(points[first] - points[second], axis=1)
            for points in (self.by_p, self.by_q)
        )
        return (by_p.astype(float) + by_q) / 2

    def all_pairs(self) -> Iterator[tuple[slice, Floats]]:
        """The distance matrix, some rows at a time."""
        centred = [x - x.mean(axis=0, dtype=float) for x in (self.by_p, self.by_q)]
        squares = [np.einsum("ij,ij->i", points, points) for points in centred]
        for start in range(0, len(self), CHUNK):
            rows = slice(start, start + CHUNK)
            total = np.zeros((len(squares[0][rows]), len(self)))
            for points, square in zip(centred, squares, strict=True):
                part = (-2 * points[rows]) @ points.T
                part += square
                part += square[rows, None]
                total += np.sqrt(np.maximum(part, 0, out=part), out=part)
            np.fill_diagonal(total[:, rows], 0)
            yield rows, total / 2


def sketch(sensitivity: LinearOperator) -> Floats:
    """Short rows for a matrix that is too large to form.

    A randomised range finder gives the directions that hold most of each distance. A random
    projection of what is left keeps the remainder right on average.
    """
    random = np.random.default_rng(0)
    probes, spread = random.standard_normal((2, sensitivity.shape[1], SKETCH))
    for _ in range(2):
        probes = np.linalg.qr(sensitivity.T @ (sensitivity @ probes)).Q
    spread = (spread - probes @ (probes.T @ spread)) / np.sqrt(SKETCH)
    return (sensitivity @ np.hstack([probes, spread])).astype(np.float32)
