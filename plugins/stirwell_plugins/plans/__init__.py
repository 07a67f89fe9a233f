"""Plans: the sequences of positions that a run follows."""
