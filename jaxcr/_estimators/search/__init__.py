"""The search from many starts, on the host, for the sets that one ascent does not settle."""
