"""The smooth shape that a mesh evidently stands for. docs/geometry.md gives the rules."""
