"""Curved simplices: polynomial maps, as arrays of nodes and as Firedrake meshes."""
