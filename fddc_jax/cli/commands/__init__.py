"""One module per subcommand. None may import JAX before its `run` is called.

Each has `add_arguments` and `run`, and may import any package.
"""
