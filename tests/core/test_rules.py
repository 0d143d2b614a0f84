"""What the library needs of the rules. Their refusals are tested through problem files."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from fddc_jax import rules
from fddc_jax.errors import InputError


def test_traced_values_count_as_given_but_pass_unchecked():
    def check(value, **more):
        rules.check_mode(lambda state: state[0], near=value, amplitude=value, **more)
        rules.check_nyquist(1.0, near=value, where="mode")
        return value

    assert jax.jit(check)(-1.0) == -1
    assert jax.vmap(check)(jnp.ones(2)).shape == (2,)
    assert jax.grad(check)(1.0) == 1
    with pytest.raises(InputError, match="both amplitude and max_amplitude"):
        jax.jit(lambda value: check(value, max_amplitude=value))(1.0)


@pytest.mark.parametrize("bad", [np.float64(-1), jnp.array([1.0, -1.0]), np.nan, "1", True])
def test_concrete_values_of_any_type_are_checked(bad):
    with pytest.raises(InputError, match=r"mode\.near"):
        rules.check_mode("x", near=bad)


def test_each_satellite_comes_one_wave_after_its_reference():
    rng = np.random.default_rng(0)
    for _ in range(20):
        names = [f"s{k}" for k in rng.permutation(30)]
        parents = [rng.integers(-3, int(name[1:])) for name in names]
        references = [f"s{parent}" if parent >= 0 else None for parent in parents]
        waves = rules.reference_waves(names, references)
        depth = {names[index]: level for level, wave in enumerate(waves) for index in wave}
        assert [depth[name] for name in names] == [depth.get(r, -1) + 1 for r in references]
