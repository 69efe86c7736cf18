"""Forms to matrices; spectral bounds; shifted solves."""
