"""Fields from files: their cells and values, and the Functions that they give on a mesh."""
