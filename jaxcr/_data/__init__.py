"""What was observed, and the rows that it becomes."""
