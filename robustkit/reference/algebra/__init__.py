"""Models as trees, and what follows from one: its values, its poles, its hold and its response in time."""
