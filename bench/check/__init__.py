"""`tankbench check`: a look at a new rig that moves nothing, and a pulse of each pump that does."""
