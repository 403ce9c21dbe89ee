import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Floats

HIZ: int
LOWZ: int
MID_Z: int
CELLS: tuple[int, int, int]
CELL_CORNER: float
CELL_SIZE: float

def select(
    magnitudes: Floats,
    errors: Floats,
    a_u: Floats,
    ugri: Floats,
    ugri_cells: NDArray[np.uint8],
    griz: Floats,
    griz_cells: NDArray[np.uint8],
    softening: Floats,
    extinction: Floats,
    first_only: bool,
    flags: NDArray[np.uint8],
) -> None: ...
