"""Compiling with Numba: cached where possible, and by one rank rather than by all."""

import contextlib
import fcntl
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

inline = numba.njit(inline="always")
# Without its runtime, Numba cannot allocate; but neither does it count references to the arrays
# passed to an inlined function, which would make a sweep several times slower.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


class _NotCached(Exception):
    pass


class _StopCompiling(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        raise _NotCached

    def on_end(self, _: Any) -> None:
        pass


def _private_folder() -> Path:
    """A folder for this user's cache when both the install and the home are read-only."""
    folder = Path(tempfile.gettempdir(), f"mpicons-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


@cache
def _edition() -> str:
    """A checksum of the code that kernels inline. Numba itself watches only a function's file."""
    here = Path(__file__).parent
    sources = [here.parent / "seeded.py", *sorted(here.glob("*.py"))]
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


def _dispatcher(function: Callable[..., Any]) -> Any:
    function.__qualname__ += f"_{_edition()}"  # which names its cache files
    cached = numba.njit(cache=True, **_OPTIONS)
    with contextlib.suppress(RuntimeError):
        return cached(function)
    with contextlib.suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return cached(function)
    return numba.njit(**_OPTIONS)(function)


@contextlib.contextmanager
def _one_at_a_time(folder: str | None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if folder is not None:
            with contextlib.suppress(OSError):  # without locks, ranks just compile side by side
                lock = stack.enter_context(open(Path(folder, "compile.lock"), "w"))
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, for one signature. On a cold cache one process does; the rest wait and load."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = _dispatcher(function)
        try:
            with event.install_listener("numba:compile", _StopCompiling()):
                dispatcher.compile(signature)
        except _NotCached:
            with _one_at_a_time(dispatcher.stats.cache_path):
                try:
                    dispatcher.compile(signature)
                except OSError:  # the cache could not be written, as on a full disk
                    dispatcher = numba.njit(signature, **_OPTIONS)(function)
        dispatcher.disable_compile()
        return dispatcher

    return decorate
