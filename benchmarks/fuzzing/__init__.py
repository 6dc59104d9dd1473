"""The parts of `fuzz.py`: valid samples, ways to change them, and the readers that are given the result."""
