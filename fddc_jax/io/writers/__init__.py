"""Trajectories to the files that other tools read.

Each format's module turns segments of states into bytes, under the `conventions` that a tool
asks for. Nothing here flies an orbit or touches the user's files: `mission.export` does both.
It may import what `io` may.
"""
