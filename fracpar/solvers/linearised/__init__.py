"""The derivatives of the solvers' calls, as graphs of linear steps."""
