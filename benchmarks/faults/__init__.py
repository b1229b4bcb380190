"""Measures the safety net: faults of version 0.1.0 are put back, one at a time, to see what catches them."""
