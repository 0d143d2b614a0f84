import independent_forces as real
import numpy as np
from independent import EPOCH
from scipy.integrate import solve_ivp

import fddc_jax as fddc


def test_each_satellite_meets_its_target_under_its_own_pressure():
    sampling, areas = fddc.Sampling(3.0, 256), {"small": 2.0, "large": 100.0}
    spheres = {name: fddc.SolarPressure(area, 100) for name, area in areas.items()}
    model = fddc.EphemerisModel(EPOCH, sampling.span, forces=[spheres["small"]])
    guess = fddc.from_elements(model, fddc.Elements(0.03, 0.1, 1.0, 1.0))
    satellites = [fddc.Satellite(name, guess, solar_pressure=spheres[name]) for name in areas]
    modes = {"S": fddc.Mode("z", peak=1, frequency=21.0)}
    results = fddc.correct_constellation(model, satellites, sampling, modes, method="naff")
    times = np.arange(sampling.samples) * sampling.step

    def miss(name, area):
        rate, state = real.real_field(sampling.span, m2_per_kg=area / 100), results[name].state
        flight = solve_ivp(rate, (0, times[-1]), state, "DOP853", times, rtol=1e-10, atol=1e-12)
        z = fddc.convert(model, flight.y.T, "model", "rotating", times)[:, 2]
        return abs(fddc.analyze(z, sampling.step, peaks=1).frequency[0] - 21.0)

    assert all(result.converged for result in results.values())
    assert miss("small", 2.0) < 1e-6 and miss("large", 100.0) < 1e-6
    assert miss("large", 2.0) > 1e-4
