"""The `robustkit` command: argument parsing and printing only."""
