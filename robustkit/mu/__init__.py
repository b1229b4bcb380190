"""The structured singular value: bounds at one frequency, and its peak over all of them."""
