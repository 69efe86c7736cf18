"""Fractional powers of elliptic operators, to a tolerance."""

__version__ = "0.1.0"
