"""One experiment: rig files, the loop, control, safety, injection and recording."""
