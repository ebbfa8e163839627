"""From a radar's samples to range profiles."""
