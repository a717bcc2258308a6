"""The two-tap update, in NumPy or compiled. All its kernels give the same bits."""

from mpicons.kernels.base import Kernel, Matrix
from mpicons.kernels.long_rows import TwoTapLongRows
from mpicons.kernels.order import LONG_ROW, worth_slicing
from mpicons.kernels.two_tap import TwoTapNumpy


def two_tap_kernel(matrix: Matrix, columns: int, compiled: bool) -> Kernel:
    if columns >= LONG_ROW and not (compiled and worth_slicing(matrix.block, columns)):
        return TwoTapLongRows(matrix, columns, compiled)
    if not compiled:
        return TwoTapNumpy(matrix, columns)
    from mpicons.kernels.sliced import TwoTapCompiled

    return TwoTapCompiled(matrix, columns)
