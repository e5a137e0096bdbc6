"""From rows to estimates, with a verdict on each."""
