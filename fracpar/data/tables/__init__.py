"""CSV files as people save them. Nothing here imports Firedrake or MPI."""
