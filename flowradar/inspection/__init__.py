"""What an input is, where something moves in it, and whether it suits vital signs."""
