"""Uniform refinement by DMPlex, on each rank by itself, and the levels that it leaves."""
