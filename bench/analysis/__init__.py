"""What a rig can detect and tell apart, worked out from its file alone."""
