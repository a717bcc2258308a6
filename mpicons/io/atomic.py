"""Writing a file so that a reader sees all of the old one or all of the new."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from mpicons.errors import InputError


def cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Free some space, or choose another place."
    )


def _scratch_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{os.getpid()}.part")


def require_writable(path: Path, flag: str, inputs: Iterable[Path] = ()) -> None:
    """Find out before the rounds that a result could not be written, or would replace an input."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"{flag} {path}: the folder {path.parent} does not exist. Make it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"{flag} {path} is not an ordinary file. Name a file to write.")
    for source in inputs:
        same = target.exists() and source.exists() and target.samefile(source)
        if same or target == Path(os.path.realpath(source)):
            raise InputError(f"{flag} {path} would overwrite {source}. Choose another name.")
        if target.exists() and source.is_dir() and target.parent.samefile(source):
            raise InputError(
                f"{flag} {path} would overwrite part of {source}. Choose another name."
            )
    try:
        _scratch_name(target).touch()
        _scratch_name(target).unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended well."""
    target = Path(os.path.realpath(path))
    scratch = _scratch_name(target)
    try:
        with open(scratch, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode & 0o777)
        scratch.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
