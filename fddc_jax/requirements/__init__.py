"""What a mission asks of its orbits. `base.Requirement` is the interface, and each is one file.

It may import `dynamics`, `propagation` and `runtime`.
Only `evaluation` loads JAX as it is imported, so that a file's limits are read at once.
"""
