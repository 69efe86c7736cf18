"""Cut thin layers into a mesh of simplices, toward its walls, sharp edges and corners."""
