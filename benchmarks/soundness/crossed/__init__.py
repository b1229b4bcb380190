"""Random loops whose features are drawn together. Only `judging` and `relations` run robustkit."""
