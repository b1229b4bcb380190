"""Linear models: exact formulas and LFTs, diagrams, and their floating-point state space."""
