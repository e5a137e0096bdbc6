"""What users hold: fits, intervals, tests and the pure functions."""
