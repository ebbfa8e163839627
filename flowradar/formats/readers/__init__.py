"""One module a format. Each has a `FORMAT`, and is found by being here."""
