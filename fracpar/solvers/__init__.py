"""The solvers that users call, one file per equation."""
