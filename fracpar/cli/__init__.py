"""Arguments, exit codes, progress and signals."""
