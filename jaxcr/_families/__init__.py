"""One life's distribution: the built-in families, and users' formulas."""
