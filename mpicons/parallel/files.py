"""Files that all the ranks can see, and writing to one through MPI-IO.

Each rank opens the file alone and writes whole stretches of it. MPI's collective calls on files
are not used, since an error on one rank can leave the others waiting inside them.
"""

import contextlib
import fcntl
import os
from collections.abc import Callable, Iterator

from mpicons.parallel.team import Team
from mpicons.parallel.world import mpi

_LONGEST_PATH = 200  # bytes; Open MPI 5.0 and some versions of MPICH overrun a buffer of 256


def is_shared(team: Team, path: str) -> bool:
    """Collective. Is there an ordinary file at this path, and the same one for all the ranks?"""
    found = None
    with contextlib.suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as file:  # which makes NFS ask the server
                facts = os.fstat(file.fileno())
            found = facts.st_ino, facts.st_size, facts.st_mtime_ns
    return set(team.allgather(found)) == {found} != {None}


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except mpi().Exception as error:
        raise OSError(str(error)) from None


@contextlib.contextmanager
def opened(path: str) -> Iterator[Callable[[int, bytes], None]]:
    """A function that writes at an offset of an existing file, which is synced at the end.

    Whatever MPI-IO cannot do raises OSError.
    """
    if ":" in path or len(os.fsencode(path)) > _LONGEST_PATH:
        raise OSError("MPI-IO would misread the name")  # `nfs:` and the like name its drivers
    with open(path, "rb") as probe:  # on NFS without locks, MPICH would abort the job
        fcntl.lockf(probe, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, 2**62)
    library = mpi()

    @_as_os_error()
    def write(offset: int, data: bytes) -> None:
        status = library.Status()
        file.Write_at(offset, data, status)
        if status.Get_count() != len(data):  # all that Open MPI says of a full disk
            raise OSError("MPI-IO wrote only a part")

    with _as_os_error():
        file = library.File.Open(library.COMM_SELF, path, library.MODE_WRONLY)
        try:
            yield write
            file.Sync()
        except BaseException:
            with contextlib.suppress(library.Exception):  # the other ranks know the first error
                file.Close()
            raise
        file.Close()
