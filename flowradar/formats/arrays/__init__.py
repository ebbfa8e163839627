"""Arrays and tables that need a radar.json to say what they hold."""
