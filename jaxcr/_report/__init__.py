"""An engineer's findings, and the page that shows them."""
