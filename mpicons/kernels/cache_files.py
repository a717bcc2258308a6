"""Numba's cache files for one function, with a checksum that says they are as written.

Numba trusts what it finds there: a short file raises, and damaged machine code crashes.
"""

import contextlib
import fcntl
import zlib
from collections.abc import Iterator
from pathlib import Path


class CacheFiles:
    """The index and the code in `folder` whose names contain `name`."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name
        self._seal = folder / f"{name}.crc32"

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob(f"*{self._name}*.nb[ic]"))

    def _checksums(self) -> bytes:
        lines = [f"{zlib.crc32(path.read_bytes()):08x} {path.name}\n" for path in self._paths()]
        return "".join(lines).encode()

    def intact(self) -> bool:
        try:
            return self._seal.read_bytes() == self._checksums()
        except OSError:
            return False

    def seal(self) -> None:
        with contextlib.suppress(OSError):  # the next run compiles again
            self._seal.write_bytes(self._checksums())

    def remove(self) -> None:
        for path in (self._seal, *self._paths()):
            path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # without locks, ranks just compile side by side
                lock = stack.enter_context(open(self._folder / "compile.lock", "w"))
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield
