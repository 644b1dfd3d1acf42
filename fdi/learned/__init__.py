"""Methods that are learned from healthy logs, and need no equations of the plant."""
