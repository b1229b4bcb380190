"""The figures of a result. They illustrate a verdict, and play no part in reaching it."""
