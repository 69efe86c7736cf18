"""The kinds of file that are told apart before any is opened."""

CAD_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep")
