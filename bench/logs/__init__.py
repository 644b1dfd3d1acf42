"""One reader for every kind of log."""
