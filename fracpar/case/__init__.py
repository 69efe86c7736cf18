"""Case file to checked settings to a run."""
