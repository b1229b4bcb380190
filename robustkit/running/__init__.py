"""Specs times scenarios times requirements, to a Report: planning, workers and the cache."""
