import equinox as eqx

compiled = eqx.filter_jit
