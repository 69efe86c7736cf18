"""The scalar mathematics: NumPy and SciPy only."""
