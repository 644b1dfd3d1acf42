"""Fault detection and isolation for any plant: arrays in, diagnosis out."""
