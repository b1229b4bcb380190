"""Results as tables and files. Nothing here computes."""
