"""Piecewise polynomials on the cells of a data file: their values anywhere, and their bounds."""
