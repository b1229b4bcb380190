"""Poles and norms of models with no uncertainty."""
