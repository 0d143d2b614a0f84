"""The process around the mathematics: JAX's settings, compiled code on disk, safe writes."""
