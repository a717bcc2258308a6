"""Accelerated distributed averaging over MPI ranks."""
