"""A file of a header and arrays of floats in global id order, as a .npy or a checkpoint is.

Where they can, all the ranks write it at once. If that fails in any way, rank 0 writes the same
bytes alone, and it is then that a full disk or the like is reported.
"""

import contextlib
import hashlib
import shutil
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mpicons.arrays import Floats, Ints
from mpicons.errors import InputError
from mpicons.io import windows
from mpicons.io.atomic import replacing, sync, writing
from mpicons.parallel import files
from mpicons.parallel.team import Team

STORED = np.dtype("<f8")
AT_ONCE_BYTES = 2**22  # rank 0 writes less than this sooner alone

Arrays = Callable[[], Iterable[tuple[Ints, Floats]]]
"""Gives each array's rows on this rank, with their ascending ids."""
Stretch = tuple[int, int, int]  # its offset, length and CRC-32


def _as_stored(rows: Floats) -> bytes:
    return rows.astype(STORED, copy=False).tobytes()


def write_arrays(team: Team, path: Path, header: bytes, arrays: Arrays, *, sealed: bool) -> None:
    """Collective. The file appears complete and synced, or not at all.

    The header is rank 0's. A `sealed` file ends with the SHA-256 of all that comes before.
    """
    digest = hashlib.sha256()

    @writing(path)
    def put(data: bytes) -> None:
        if sealed:
            digest.update(data)
        file.write(data)

    with contextlib.ExitStack() as stack:
        file = team.on_root(lambda: stack.enter_context(replacing(path)))
        team.on_root(lambda: put(header))
        if not _written_at_once(team, path, file, arrays, sealed):
            for ids, rows in arrays():
                windows.write_in_order(team, ids, [rows], _as_stored, rows.shape[1], put)
            if sealed:
                team.on_root(lambda: put(digest.digest()))
        team.on_root(stack.close)


def _written_at_once(team: Team, path: Path, file: BinaryIO, arrays: Arrays, sealed: bool) -> bool:
    """Collective. Finish the file that rank 0 has begun; or leave it as it is, and say so."""
    size = sum(team.allgather(sum(rows.size for _, rows in arrays()))) * STORED.itemsize
    if team.size == 1 or size < AT_ONCE_BYTES:
        return False

    reported = writing(path)  # as an InputError, which all the ranks raise alike

    def publish() -> tuple[str, int]:
        file.flush()
        sync(file.fileno())
        return file.name, file.tell()

    name, start = team.broadcast(team.on_root(reported(publish)))
    try:
        free = team.broadcast(team.on_root(reported(lambda: shutil.disk_usage(name).free)))
        if free < size or not files.is_shared(team, name):
            return False
        everyones = team.gather(_write_stretches(team, name, start, arrays))
        if sealed:
            team.on_root(reported(lambda: _seal(name, start, chain(*everyones))))
    except InputError:
        team.meet()  # all have closed it
        team.on_root(reported(lambda: file.truncate(start)))
        return False
    return True


def _write_stretches(team: Team, name: str, offset: int, arrays: Arrays) -> list[Stretch]:
    """Collective. Each rank puts windows of the rows in order, and writes them in their places."""
    stretches, reported = [], writing(Path(name))
    with contextlib.ExitStack() as stack:
        write = team.agreed(reported(lambda: stack.enter_context(files.opened(name))))
        for ids, rows in arrays():
            count = windows.CELLS_AT_ONCE // max(1, rows.shape[1])
            for data in windows.rendered_in_turn(team, ids, [rows], _as_stored, count):
                lengths = team.allgather(len(data))
                place = offset + sum(lengths[: team.rank])
                team.agreed(reported(partial(write, place, data)))
                stretches.append((place, len(data), zlib.crc32(data)))
                offset += sum(lengths)
        team.agreed(reported(stack.close))
    return stretches


def _seal(name: str, start: int, stretches: Iterable[Stretch]) -> None:
    """A SHA-256 cannot be computed in parts. So read the file back, and see that all is there."""
    with open(name, "r+b") as file:
        digest = hashlib.sha256(file.read(start))
        for _, length, checksum in sorted(stretches):
            data = file.read(length)
            if zlib.crc32(data) != checksum:
                raise OSError("it does not hold what was written")
            digest.update(data)
        file.write(digest.digest())
        file.flush()
        sync(file.fileno())
