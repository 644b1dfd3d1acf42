"""The parts of the method `auto`; `method.py` shows the way of a sample through them."""
