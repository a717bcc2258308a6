"""Zip archives, as workbooks and .npz files are, opened with a limit on what they unpack to."""

import io
import zipfile

from mpicons.graph.limits import require_memory
from mpicons.io.tables.source import Source


def open_archive(source: Source, allowance: int, bytes_per_byte: int, fix: str) -> zipfile.ZipFile:
    """The archive, if its members are in proportion to it and reading them fits in memory.

    `fix` is a clause that names another way to save the data.
    """
    archive = zipfile.ZipFile(io.BytesIO(source.raw))
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    source.require_proportion(size, allowance, fix)
    require_memory(f"Reading {source.name}", bytes_per_byte * size, f"Use more memory, or {fix}.")
    for member in members:
        # Python unpacks the other methods without regard to the size that a member declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise source.error(
                "this zip archive is compressed in a way that workbooks and .npz files are not. "
                "Unpack it and name one file."
            )
    return archive


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """A member's content, of which no more is unpacked than it declares."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
