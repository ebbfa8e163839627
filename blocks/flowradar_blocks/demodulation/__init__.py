"""From complex samples to chest movement."""
