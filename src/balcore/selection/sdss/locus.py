"""The stellar loci of Richards et al. 2002, as the colour selection takes them."""

from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Floats
from balcore.selection.sdss._colours import CELL_CORNER, CELL_SIZE, CELLS


@cache
def locus(name: str) -> tuple[Floats, NDArray[np.uint8]]:
    """Each point's distance along the locus, colours, three axes and two sizes; and its cells."""
    with (resources.files("balcore") / "data" / f"locus_{name}.csv").open() as file:
        along, colours, k, sizes, angle = np.hsplit(np.loadtxt(file, delimiter=","), [1, 4, 7, 9])
    k = k / np.linalg.norm(k, axis=1, keepdims=True)
    j = np.cross(k, [0, 0, 1])
    j /= np.linalg.norm(j, axis=1, keepdims=True)
    i, cos, sin = np.cross(j, k), np.cos(angle), np.sin(angle)
    rows = np.hstack([along, colours, cos * i + sin * j, cos * j - sin * i, k, sizes])
    return rows, _candidates(colours)


def _candidates(points: Floats) -> NDArray[np.uint8]:
    """(cells, 2) the start and stop of the points that can be nearest within a cube of colours.

    The difference between two points' squared distances is linear in the colours. So a point is
    ruled out if the one nearest to the cube's centre is nearer at every corner too.
    """
    centres = CELL_CORNER + CELL_SIZE * (np.indices(CELLS).reshape(3, -1).T + 0.5)
    squares = (points**2).sum(axis=1) - 2 * centres @ points.T
    reach = CELL_SIZE * np.abs(points[:, None] - points).sum(axis=2)
    may_be = squares - squares.min(axis=1, keepdims=True) <= reach[squares.argmin(axis=1)] + 1e-9
    ends = may_be.argmax(axis=1), len(points) - may_be[:, ::-1].argmax(axis=1)
    return np.column_stack(ends).astype(np.uint8)
