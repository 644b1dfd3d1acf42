"""Many emulated runs with known faults, and what they show of each method."""
