"""Size limits, checked before anything large is allocated."""

import os
from pathlib import Path

from mpicons.errors import InputError

MAX_NODES = 2**40
MAX_LOCAL_NODES = 2**31 - 2**16  # local indices are 32-bit

# Peak use during set-up and rounds, rounded up from `benchmarks/scale.py`.
BYTES_PER_NODE = 110
BYTES_PER_EDGE = 60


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


def require_memory(what: str, needed: float, fix: str) -> None:
    """Refuse work that needs more bytes than this host has."""
    if needed > 2**26 and needed > (available := memory_at_hand()):
        raise InputError(
            f"{what} needs about {needed / 2**30:,.1f} GiB on a host that has "
            f"{available / 2**30:,.1f} GiB. {fix}"
        )


def require_room(
    what: str, nodes: int, edges: int, *, ranks: int = 1, ranks_on_host: int = 1
) -> None:
    """Refuse a graph past the index limits, or past this host's memory for its share."""
    if nodes > MAX_NODES:
        raise InputError(f"{what} has {nodes:,} nodes; the limit is 2^40. Use a smaller graph.")
    require_memory(
        f"{what} ({nodes:,} nodes, {edges:,} edges)",
        (BYTES_PER_NODE * nodes + BYTES_PER_EDGE * edges) * ranks_on_host // ranks,
        "Use a smaller graph, or more memory.",
    )
    if nodes > MAX_LOCAL_NODES * ranks:
        raise InputError(
            f"{what} has {nodes:,} nodes, and one rank can hold {MAX_LOCAL_NODES:,}. "
            "Use more ranks."
        )
