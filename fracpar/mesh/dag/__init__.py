"""A DMPlex of triangles or tetrahedra, made and numbered with arrays and not point by point."""
