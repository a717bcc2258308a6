"""Writing a file so that a reader sees all of the old one or all of the new."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from mpicons.errors import InputError

_KERNEL_ENOTSUPP = 524  # Linux's own code, which some network file systems let through
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, _KERNEL_ENOTSUPP)
_FIXES = {
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.ENOSPC: "Free some space, or choose another place.",
    errno.EDQUOT: "Free some space, or choose another place.",
}


def cannot_write(path: Path, error: OSError) -> InputError:
    fix = _FIXES.get(error.errno or 0, "Choose another place.")
    return InputError(f"Cannot write {path}: {error.strerror or error}. {fix}")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn whatever the system refuses during the block into a message about `path`."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from None


def scratch_name(path: Path) -> Path:
    """Beside `path`, and short enough even if each character takes four bytes."""
    return path.with_name(f".{path.name[:40]}.{os.getpid()}.part")


def sync(descriptor: int) -> None:
    """Wait for the disk, on file systems that can."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def mode_of(path: Path) -> int | None:
    """None if nothing is there. Unlike `exists`, it raises for a name that nothing could have."""
    try:
        return path.stat().st_mode
    except FileNotFoundError:
        return None


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # an input that cannot be reached is for its reader to report
        return False


def require_writable(path: Path, flag: str, inputs: Iterable[Path] = ()) -> None:
    """Find out before the rounds that a result could not be written, or would replace an input."""
    with writing(path):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise InputError(
                f"{flag} {path}: the folder {path.parent} does not exist. Make it first."
            )
        mode = mode_of(target)
        if mode is not None and not stat.S_ISREG(mode):
            raise InputError(f"{flag} {path} is not an ordinary file. Name a file to write.")
        for source in inputs:
            if _same_file(target, source) or target == Path(os.path.realpath(source)):
                raise InputError(f"{flag} {path} would overwrite {source}. Choose another name.")
            if mode is not None and _same_file(target.parent, source):
                raise InputError(
                    f"{flag} {path} would overwrite part of {source}. Choose another name."
                )
        _try_writing(scratch_name(target))


def _try_writing(scratch: Path) -> None:
    try:
        scratch.write_bytes(b"\n")  # a full disk still takes an empty file
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended well."""
    with writing(path):
        target = Path(os.path.realpath(path))
        scratch = scratch_name(target)
        try:
            with open(scratch, "wb") as file:
                yield file
                file.flush()
                sync(file.fileno())
            with contextlib.suppress(OSError):  # no earlier file, or a file system without modes
                scratch.chmod(target.stat().st_mode & 0o777)
            scratch.replace(target)
        finally:
            with contextlib.suppress(OSError):
                scratch.unlink()
