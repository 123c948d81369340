"""T-state cultivation: the fold-transversal circuit, its simulation, and published figures."""
