"""The two-tap update, in NumPy or compiled. All its kernels give the same bits."""

from mpicons.kernels.base import Kernel, Matrix
from mpicons.kernels.long_rows import TwoTapLongRows
from mpicons.kernels.two_tap import TwoTapNumpy

LONG_ROW = 2048  # columns
FEW_ROWS = 32  # from here on, padding to tiles of 16 rows at most doubles the memory


def two_tap_kernel(matrix: Matrix, columns: int, compiled: bool) -> Kernel:
    if columns >= LONG_ROW and (not compiled or matrix.block.n_owned < FEW_ROWS):
        return TwoTapLongRows(matrix, columns, compiled)
    if not compiled:
        return TwoTapNumpy(matrix, columns)
    from mpicons.kernels.sliced import TwoTapCompiled

    return TwoTapCompiled(matrix, columns)
