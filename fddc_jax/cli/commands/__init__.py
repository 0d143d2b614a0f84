"""One module per subcommand. None may import JAX before its `run` is called."""
