"""Everything that calls MPI."""
