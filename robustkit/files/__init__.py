"""Readers of model files and tables: bytes in, plain data out."""
