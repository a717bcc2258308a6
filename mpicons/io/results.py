"""Writing results in global id order, a window at a time, so that no rank holds them all."""

import contextlib
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mpicons.arrays import Array, Floats, Ints
from mpicons.errors import InputError
from mpicons.io.atomic import cannot_write, replacing
from mpicons.parallel.team import Team

FORMAT, VERSION = "mpicons result", 1
_CELLS_AT_ONCE = 2**19  # over all the ranks
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def as_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def csv_bytes(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """A small CSV file from the calling rank. Floats round-trip."""
    with replacing(path) as file:
        file.write(csv_bytes([header, *rows]))


def _csv_rows(labels: Array, values: Floats) -> bytes:
    columns = [labels.tolist(), *values.T.tolist()]
    if labels.dtype == object:
        return csv_bytes(zip(*columns))
    line = "%d" + ",%r" * values.shape[1] + "\n"
    return "".join(map(line.__mod__, zip(*columns))).encode()


class _Stream:
    """Ranks take turns at rendering windows of rows, and rank 0 writes the bytes in order."""

    def __init__(self, team: Team, ids: Ints, n_ids: int, path: Path) -> None:
        self.team, self.ids, self.n_ids, self.path = team, ids, n_ids, path

    def on_root(self, work: Callable[[], Any]) -> Any:
        def guarded() -> Any:
            try:
                return work()
            except OSError as error:
                raise cannot_write(self.path, error) from None

        return self.team.on_root(guarded)

    @contextlib.contextmanager
    def opened(self, make: Callable[[], Any]) -> Iterator[Any]:
        """A context that only rank 0 enters, with its errors shared."""
        with contextlib.ExitStack() as stack:
            yield self.on_root(lambda: stack.enter_context(make()))
            self.on_root(stack.close)

    def send(self, file: Any, render: Callable[..., bytes], *arrays: Array) -> None:
        team, cells = self.team, sum(int(np.prod(array.shape[1:])) for array in arrays)
        window = max(1, min(_CELLS_AT_ONCE // cells, self.n_ids) // team.size, 1024 // cells)
        for first in range(0, self.n_ids, window * team.size):
            cuts = np.searchsorted(self.ids, first + window * np.arange(team.size + 1)).tolist()
            parcels = {
                rank: [array[low:high] for array in (self.ids, *arrays)]
                for rank, (low, high) in enumerate(pairwise(cuts))
                if low < high
            }
            rendered = b""
            if arrived := team.deliver(parcels):
                ids, *joined = (np.concatenate(part) for part in zip(*arrived.values()))
                order = np.argsort(ids, kind="stable")
                rendered = render(*(array[order] for array in joined))
            self.write(file, b"".join(team.gather(rendered)))

    def write(self, file: Any, data: bytes) -> None:
        self.on_root(lambda: file.write(data))


def write_csv(
    team: Team,
    path: Path,
    ids: Ints,
    n_ids: int,
    labels: Array,
    values: Floats,
    names: Sequence[str],
) -> None:
    """Collective. `node,<name>…`, and a row for each node of the ascending `ids` below `n_ids`."""
    stream = _Stream(team, ids, n_ids, path)
    with stream.opened(lambda: replacing(path)) as file:
        stream.write(file, csv_bytes([["node", *names]]))
        stream.send(file, _csv_rows, labels, values)


def _npy_header(kind: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": kind.str, "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


def write_npz(
    team: Team,
    path: Path,
    ids: Ints,
    n_ids: int,
    by_node: Mapping[str, Array],
    facts: Mapping[str, Any],
) -> None:
    """Collective. Arrays with a row for each node, and facts that every rank knows. No pickles."""
    stream, total = _Stream(team, ids, n_ids, path), sum(team.allgather(len(ids)))

    def member(name: str) -> Any:
        # A fixed date, so that equal results are equal files.
        return stream.opened(
            lambda: archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True)
        )

    with (
        stream.opened(lambda: replacing(path)) as file,
        stream.opened(lambda: zipfile.ZipFile(file, "w")) as archive,
    ):
        for name, fact in {"format": FORMAT, "version": VERSION, **facts}.items():
            array = np.asarray(fact)
            with member(name) as part:
                stream.write(part, _npy_header(array.dtype, array.shape) + array.tobytes())
        for name, array in by_node.items():
            kind = array.dtype
            if kind.kind == "O":
                longest = max(team.allgather(max((len(str(item)) for item in array), default=1)))
                kind = np.dtype(f"<U{longest}")
            with member(name) as part:
                stream.write(part, _npy_header(kind, (total, *array.shape[1:])))
                stream.send(part, lambda rows, kind=kind: rows.astype(kind).tobytes(), array)


def marker_of(path: Path) -> Path:
    return path.with_name(path.name + ".unconverged")


def mark(path: Path, warning: str | None) -> None:
    """CSV has no room for a warning, so it stands in a file beside the results while it holds."""
    if warning is not None:
        with replacing(marker_of(path)) as file:
            file.write(warning.encode() + b"\n")
        return
    try:
        marker_of(path).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot remove the outdated {marker_of(path)}: {error.strerror}."
        ) from None
