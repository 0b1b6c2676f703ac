"""Steps 3, 4, 6 and 7: codes, activation-relaxation patterns, pruning and M."""
