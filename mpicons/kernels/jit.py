"""Compiling with Numba: cached where possible, and by one rank rather than by all."""

import contextlib
import os
import sys
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.registry import cpu_target

from mpicons.kernels.cache_files import CacheFiles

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
    sources = [here.parent / "seeded.py", here.parent / "parallel" / "native.py"]
    sources += sorted(here.glob("*.py"))
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


def _variant(function: Callable[..., Any], signature: str) -> str:
    """A checksum of all else that decides the machine code.

    Numba numbers the variants that share a name, and a stale index can point at the wrong one.
    """
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    processor = cpu_target.target_context.codegen().magic_tuple()
    facts = signature, constants, processor, numba.__version__, sys.version_info[:2]
    return f"{zlib.crc32(repr(facts).encode()):08x}"


def _caching_dispatcher(function: Callable[..., Any]) -> Any:
    """None if there is no folder to keep a cache in."""
    cached = numba.njit(cache=True, **_OPTIONS)
    with contextlib.suppress(RuntimeError):
        return cached(function)
    with contextlib.suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_folder())
        return cached(function)
    return None


def _load(dispatcher: Any, signature: str, files: CacheFiles) -> bool:
    if not files.intact():
        return False
    try:
        with event.install_listener("numba:compile", _StopCompiling()):
            dispatcher.compile(signature)
    except Exception:  # not cached, or not usable for whatever reason: compiling cures both
        return False
    return True


def _load_or_compile(dispatcher: Any, signature: str, files: CacheFiles) -> None:
    if _load(dispatcher, signature, files):
        return
    with files.locked():
        if _load(dispatcher, signature, files):
            return
        files.remove()
        dispatcher.compile(signature)
        files.seal()


def compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, for one signature. On a cold cache one process does; the rest wait and load."""

    def decorate(function: Callable[..., Any]) -> Any:
        suffix = f"_{_edition()}_{_variant(function, signature)}"
        function.__qualname__ += suffix  # which names its cache files
        dispatcher = _caching_dispatcher(function)
        if dispatcher is not None:
            files = CacheFiles(Path(dispatcher.stats.cache_path), function.__name__ + suffix)
            with contextlib.suppress(OSError):  # the cache cannot be written, as on a full disk
                _load_or_compile(dispatcher, signature, files)
                dispatcher.disable_compile()
                return dispatcher
        return numba.njit(signature, **_OPTIONS)(function)

    return decorate
