"""A Matérn field, conditioned on noisy point values."""
