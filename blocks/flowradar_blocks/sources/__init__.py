"""Where a graph's data comes from."""
