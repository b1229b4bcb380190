"""`describe`: what a spec's plant, loop and uncertainty are like, apart from any requirement."""
