"""The two-tap update, in NumPy or compiled."""

from mpicons.kernels.base import Kernel, Matrix
from mpicons.kernels.two_tap import TwoTapNumpy


def two_tap_kernel(matrix: Matrix, columns: int, compiled: bool) -> Kernel:
    if not compiled:
        return TwoTapNumpy(matrix, columns)
    from mpicons.kernels.sliced import TwoTapCompiled

    return TwoTapCompiled(matrix, columns)
