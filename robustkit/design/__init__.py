"""Controller recipes and nonlinear plants: plain functions on models."""
