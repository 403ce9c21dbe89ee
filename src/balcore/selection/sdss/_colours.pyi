import numpy as np
from numpy.typing import NDArray

from balcore.arrays import Floats

HIZ: int
LOWZ: int
MID_Z: int

def select(
    magnitudes: Floats,
    errors: Floats,
    a_u: Floats,
    ugri: Floats,
    griz: Floats,
    softening: Floats,
    extinction: Floats,
    flags: NDArray[np.uint8],
) -> None: ...
