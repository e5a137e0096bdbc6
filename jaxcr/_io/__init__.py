"""Data files and study files."""
