"""When units leave a test."""
