"""The water: tank-network physics, the imperfections of hardware, and servers that act as a rig."""
