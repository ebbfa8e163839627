"""What boards send over a serial port. The parsers take bytes as they come, from a dump or from the port."""
