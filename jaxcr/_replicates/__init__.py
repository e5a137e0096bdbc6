"""From random keys to estimates, with the rows on the devices throughout."""
