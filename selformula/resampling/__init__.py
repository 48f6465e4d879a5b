"""The bootstrap, permutations and simulation, with their workers and checkpoints."""
