"""Size limits, checked before anything large is allocated."""

import os
import resource
from pathlib import Path

from mpicons.arrays import Ints
from mpicons.errors import InputError

MAX_NODES = 2**40
MAX_LOCAL_NODES = 2**31 - 2**16  # local indices are 32-bit

# Peak use during set-up and rounds, rounded up from `benchmarks/scale.py`.
BYTES_PER_NODE = 110
BYTES_PER_EDGE = 60
# Under `--component each`, every rank keeps a schedule and a certificate for every component.
BYTES_PER_COMPONENT = 1900
BYTES_PER_LONE_NODE = 1100

_TRIFLE = 2**26  # bytes that are not worth a check
# Each limit on a process, with the field of /proc/self/statm that counts against it.
_PROCESS_LIMITS = {"ulimit -v": (resource.RLIMIT_AS, 0), "ulimit -d": (resource.RLIMIT_DATA, 5)}


def memory_at_hand() -> int:
    """The bytes that this host, or the control group of the job, can give."""
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    try:
        groups = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return limit
    for line in groups:
        _, controllers, path = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(path), *Path(path).parents):
            try:
                limit = min(
                    limit, int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text())
                )
            except (OSError, ValueError):
                continue
    return limit


def _left_under(limit: int, field: int) -> int | None:
    """The bytes that this process may still take under one of its limits, if that is set."""
    allowed, _ = resource.getrlimit(limit)
    if allowed == resource.RLIM_INFINITY:
        return None
    try:
        pages = int(Path("/proc/self/statm").read_text().split()[field])
    except OSError:
        pages = 0
    return max(allowed - pages * resource.getpagesize(), 0)


def require_memory(what: str, needed: float, fix: str, *, ranks_on_host: int = 1) -> None:
    """Refuse work that needs more bytes on each rank than the host or the process can have."""
    together = needed * ranks_on_host
    if together <= _TRIFLE:
        return
    if together > (available := memory_at_hand()):
        raise InputError(
            f"{what} needs about {together / 2**30:,.1f} GiB on a host that has "
            f"{available / 2**30:,.1f} GiB. {fix}"
        )
    for name, (limit, field) in _PROCESS_LIMITS.items():
        left = _left_under(limit, field)
        if left is not None and needed > left:
            raise InputError(
                f"{what} needs about {needed / 2**30:,.2f} GiB, and the limit on this process "
                f"({name}) leaves {left / 2**30:,.2f} GiB. {fix}"
            )


def require_room_for_components(sizes: Ints, nodes: int, *, ranks_on_host: int = 1) -> None:
    """Refuse components of these sizes, each on its own, unless they fit beside a rank's nodes."""
    lone = int((sizes == 1).sum())
    linked = len(sizes) - lone
    require_memory(
        f"Averaging each of {len(sizes):,} components",
        BYTES_PER_LONE_NODE * lone + BYTES_PER_COMPONENT * linked + BYTES_PER_NODE * nodes,
        "Use --component largest, leave out the nodes that have no links, or use more memory.",
        ranks_on_host=ranks_on_host,
    )


def require_room(
    what: str, nodes: int, edges: int, *, ranks: int = 1, ranks_on_host: int = 1
) -> None:
    """Refuse a graph past the index limits, or past this host's memory for its share."""
    if nodes > MAX_NODES:
        raise InputError(f"{what} has {nodes:,} nodes; the limit is 2^40. Use a smaller graph.")
    require_memory(
        f"{what} ({nodes:,} nodes, {edges:,} edges)",
        (BYTES_PER_NODE * nodes + BYTES_PER_EDGE * edges) / ranks,
        "Use a smaller graph, or more memory.",
        ranks_on_host=ranks_on_host,
    )
    if nodes > MAX_LOCAL_NODES * ranks:
        raise InputError(
            f"{what} has {nodes:,} nodes, and one rank can hold {MAX_LOCAL_NODES:,}. "
            "Use more ranks."
        )
