"""Problems, results, tables and trajectories, as plain data. Reading them loads no JAX.

It may import `requirements`, `runtime`, and the input rules of `seeds` and `dynamics`.
"""
