"""Load a stored .h5 mesh in parallel: each rank checks and builds its own part."""
