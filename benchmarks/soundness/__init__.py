"""Seeded random loops, judged by oracles that share no code with the product."""
