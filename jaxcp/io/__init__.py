"""Reading activities and config files, and storing results."""
