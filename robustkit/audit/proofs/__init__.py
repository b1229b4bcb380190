"""The mathematics of certificates and counterexamples: inequalities, covers and poles."""
