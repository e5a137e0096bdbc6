"""A study's files: the format that they share, and the checkpoint folder with its lock."""
