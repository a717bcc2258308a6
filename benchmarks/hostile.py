"""Small inputs that could cost out of all proportion, each run under caps on memory and time.

    python benchmarks/hostile.py [WORD]

Every row must end as expected, with no traceback, within the target. WORD picks rows by name.
"""

import bz2
import gzip
import lzma
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import partial
from itertools import pairwise
from pathlib import Path

from common import ONE_THREAD

MEMORY_CAP = 2 * 2**30
TIME_CAP = 30
TARGET_SECONDS = 5
LARGEST_OUTPUT = 2**21
LINE = 10**7  # bytes
DONE, REFUSED = 0, 2


def isolated(path):
    banner = "%%MatrixMarket matrix coordinate pattern symmetric"
    path.write_text(f"{banner}\n10000000 10000000 1\n2 1\n")


def packed(packer, path):
    """32 GiB of edges, as one compressed piece repeated."""
    path.write_bytes(packer.compress(b"1 2\n" * 2**20) * 2**13)


def zipped(member, mebibytes, path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open(member, "w") as stream,
    ):
        for _ in range(mebibytes):
            stream.write(bytes(2**20))


def one_line(piece, path):
    path.write_text(piece * (LINE // len(piece)) + "\n")


def long_label(path):
    """A chain of 3,000 nodes, of which one is named by a minus sign and 30,000 digits."""
    labels = ["-" + "1" * 30_000 + "x", *(f"n{i}" for i in range(2999))]
    path.write_text("from,to\n" + "".join(f"{a},{b}\n" for a, b in pairwise(labels)))


GRAPH = "{} --values random"
VALUES = "chain:3 --values {}"
LABEL = "{} --values random --stat max --out out"
# The name, the input and its maker, the arguments of `mpicons run`, and the status.
ROWS = [
    ("10 million components", "a.mtx", isolated, GRAPH + " --component each", REFUSED),
    ("gzip of 32 GiB", "a.gz", partial(packed, gzip), GRAPH, REFUSED),
    ("bzip2 of 32 GiB", "a.bz2", partial(packed, bz2), GRAPH, REFUSED),
    ("xz of 32 GiB", "a.xz", partial(packed, lzma), VALUES, REFUSED),
    ("workbook of 256 MiB", "a.xlsx", partial(zipped, "xl/workbook.xml", 256), VALUES, REFUSED),
    (".npz of 1.1 GiB", "a.npz", partial(zipped, "a.npy", 1100), GRAPH, REFUSED),
    *(
        (f"10 MB line of {piece!r} as {role}", "a.txt", partial(one_line, piece), words, REFUSED)
        for piece in ("1 ", "1,", "1", "a", '"a",', " {")
        for role, words in (("a graph", GRAPH), ("values", VALUES))
    ),
    ("long label to CSV", "a.csv", long_label, LABEL + ".csv", DONE),
    ("long label to .npz", "a.csv", long_label, LABEL + ".npz", DONE),
]


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))


def measure(folder, words):
    """The status, standard error, seconds and peak MiB of one run."""
    line = ["timeout", "-s", "KILL", str(TIME_CAP), sys.executable, "-m", "mpicons", "run", *words]
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        job = subprocess.Popen(
            line, cwd=folder, stdout=subprocess.DEVNULL, stderr=log, env=ONE_THREAD, preexec_fn=cap
        )
        _, status, usage = os.wait4(job.pid, 0)
        job.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - began
        log.seek(0)
        return job.returncode, log.read(), seconds, usage.ru_maxrss / 1024


def run_row(name, file, make, words, expected):
    with tempfile.TemporaryDirectory() as folder:
        make(Path(folder, file))
        status, errors, seconds, peak = measure(folder, words.format(file).split())
        written = sum(path.stat().st_size for path in Path(folder).glob("out.*"))
    clean = status == expected and "Traceback" not in errors and "out of memory" not in errors
    met = clean and seconds <= TARGET_SECONDS and written <= LARGEST_OUTPUT
    output = f", wrote {written / 1000:,.0f} kB" if written else ""
    print(
        f"{'met   ' if met else 'MISSED'}  {name}: "
        f"status {status}, {seconds:.1f} s, {peak:,.0f} MiB{output}",
        flush=True,
    )
    if not clean:
        print(errors[-500:])
    return met


def main():
    wanted = sys.argv[1] if len(sys.argv) > 1 else ""
    print(f"Caps: {MEMORY_CAP / 2**30:g} GiB and {TIME_CAP} s. Target: {TARGET_SECONDS} s.")
    results = [run_row(*row) for row in ROWS if wanted in row[0]]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
