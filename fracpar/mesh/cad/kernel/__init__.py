"""All that calls Gmsh. It runs in a child process, and imports neither Firedrake nor MPI."""
