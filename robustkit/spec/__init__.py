"""Reads a spec: located YAML, expressions, declarations, and the diagram that they describe."""
