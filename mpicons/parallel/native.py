"""A channel's exchange from inside a compiled loop, for blocks whose rounds take microseconds.

The loop calls `MPI_Startall` and `MPI_Testall` of the library that mpi4py has loaded, by address.
Handles and statuses are only passed on, so nothing here depends on which MPI it is.
"""

import ctypes
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mpicons.arrays import Ints
from mpicons.parallel.world import mpi

POLLS = 1000  # before a wait goes back to Python, which can then hear of Ctrl-C
# The entries of a table. The first six are addresses, and that of the FLAG points at DONE.
START, TEST, YIELD, HANDLES, STATUSES, FLAG, COUNT, DONE, ERROR = range(9)


class Exchange:
    """`table` is what `begin` and `ended` take. It is empty if the functions cannot be found."""

    def __init__(self, requests: Sequence[Any]) -> None:
        self.table, library = np.zeros(0, np.int64), mpi()
        try:
            symbols = ctypes.CDLL(library.__file__)  # and those of the libraries that it links to
            functions = symbols.MPI_Startall, symbols.MPI_Testall, symbols.sched_yield
            size, status_size = library._sizeof(library.Request), library._sizeof(library.Status)
            handles = [ctypes.string_at(library._addressof(one), size) for one in requests]
        except (AttributeError, OSError):
            return
        self._memory = (
            np.frombuffer(b"".join(handles), np.uint8).copy(),
            np.zeros(len(requests) * status_size, np.uint8),
        )
        addresses = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
        addresses += [array.ctypes.data for array in self._memory]
        self.table = np.array([*addresses, 0, len(requests), 0, 0], np.int64)
        self.table[FLAG] = self.table[DONE:].ctypes.data

    def raise_error(self) -> None:
        """If MPI has reported one, as mpi4py would."""
        if code := int(self.table[ERROR]):
            raise mpi().Exception(code)


@intrinsic
def _call(_: Any, function: Any, count: Any, addresses: Any) -> Any:
    """Call `int function(int count, void *address, ...)`, or with no address, `(void)`."""
    integer, pointer = ir.IntType(32), ir.IntType(8).as_pointer()

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        given = [builder.extract_value(args[2], n) for n in range(len(addresses))]
        given = [builder.inttoptr(address, pointer) for address in given]
        given = [builder.trunc(args[1], integer), *given] if given else []
        kind = ir.FunctionType(integer, [argument.type for argument in given])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)

    return numba.int32(function, count, addresses), emit


@numba.njit(inline="always")
def begin(table: Ints) -> None:
    """Neighbor-collective, like `Channel.begin`."""
    table[ERROR] = _call(table[START], table[COUNT], (table[HANDLES],))


@numba.njit(inline="always")
def ended(table: Ints) -> bool:
    """Neighbor-collective, like `Channel.end`; but it gives up after a while, or on an error."""
    polls, table[DONE] = 0, 0
    while not table[DONE] and not table[ERROR] and polls < POLLS:
        if polls:
            _call(table[YIELD], table[COUNT], ())
        places = table[HANDLES], table[FLAG], table[STATUSES]
        table[ERROR] = _call(table[TEST], table[COUNT], places)
        polls += 1
    return bool(table[DONE] and not table[ERROR])
