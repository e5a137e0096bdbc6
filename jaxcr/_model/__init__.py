"""The causes' lives together: constraints, dependence and the system's life."""
