"""The report's figures under `jit`, `vmap` and `grad`: the same requirements, in fixed shapes.

It may import all that `mission` may.
"""

from fddc_jax.mission.reporting.traced.figures import is_needed, report

__all__ = ["is_needed", "report"]
