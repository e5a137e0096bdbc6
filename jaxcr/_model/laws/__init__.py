"""How the lives of the causes make that of the system."""
