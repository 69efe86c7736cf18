"""Truth cases on shapes with curved walls, holes and corners, for the source f = 1."""
