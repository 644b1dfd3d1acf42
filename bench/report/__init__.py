"""A run or a log as one HTML file to hand in, and its figures."""
