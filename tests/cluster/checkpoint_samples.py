"""The stored checkpoints that every later release must open.

`python tests/cluster/checkpoint_samples.py` writes those of the current format version. Run it
when the version rises, and keep the files of earlier versions as they are.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path

import numpy as np

import mpicons
from mpicons.io.checkpoint.file import VERSION

STORED = Path(__file__).parent / "samples"
READINGS = np.arange(36.0).reshape(3, 12) ** 2 % 17
SAMPLES = {
    "auto": {},
    "estimating": {"method": "two-tap", "agreement": "node"},
    "failing-links": {"link_failure": 0.1},
    "lost-packets": {"packet_loss": 0.1},
    "track": {},
}


def run_sample(name, folder, **options):
    with mpicons.Network("grid:3x4", checkpoint=folder, **SAMPLES[name], **options) as net:
        return net.track(READINGS) if name == "track" else net.average(READINGS[0])


def mean_of(name):
    return READINGS.mean(axis=1, keepdims=True) if name == "track" else READINGS[0].mean()


def make_sample(name, folder):
    for _ in range(8 if name == "track" else 3):
        with contextlib.suppress(mpicons.NotConverged):
            run_sample(name, folder, time_limit=1e-9)
    return max(Path(folder).glob("*.mpicons"))


if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    for sample in SAMPLES:
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copy(make_sample(sample, scratch), STORED / f"v{VERSION}-{sample}.mpicons")
