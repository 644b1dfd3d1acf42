"""Fitting a rig file to healthy data."""
