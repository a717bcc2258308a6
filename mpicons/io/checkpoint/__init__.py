"""Checkpoints on disk. `docs/cluster.md` gives the format."""
