"""Mesh files in; checkpoints, summaries, VTK and plots out."""
