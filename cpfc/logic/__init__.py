"""Steps 1 to 3: sentences, the literal analogue, regions, gaps and conflicts."""
