"""Graphs as arrays: structure, generators, weight rules and partitions. No MPI."""
