"""Plans, one epoch, changes of resolution and the search over starts."""
