"""The updates on plain arrays, in NumPy and compiled. No MPI."""
