"""Trajectories to the files that other tools read."""
