"""Servers that act as a rig: one device behind several protocols, on a link that can misbehave."""
