"""Mesh CAD files into coarse, curved simplices, and mesh them again when adaptation asks."""
