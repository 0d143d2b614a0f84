"""The data files that a problem's forces read."""

import ephemeris_cache
from ephemeris_cache import KernelIdentity
from ephemeris_cache.gravity import load_field
from ephemeris_cache.identity import identify
from ephemeris_cache.orientation import check_orientation, orientation_path
from fddc_jax.dynamics.forces import rules
from fddc_jax.io.problem_data import Problem


def force_data(problem: Problem) -> dict[str, KernelIdentity]:
    """Each file but the kernel, by its role, once all are known to serve the problem."""
    forces, epoch, data = problem.satellites[0].forces, problem.model.epoch_et or 0.0, {}
    span = epoch, epoch + problem.span * problem.constants.time_s
    if planets := tuple(rules.PLANETS[name][0] for name in forces.planets):
        with rules.reading("model.planets"):
            ephemeris_cache.check_coverage(*span, problem.model.kernel, planets)
    if gravity := forces.gravity:
        with rules.reading("model.gravity"):
            field = load_field(gravity.degree, gravity.order, gravity.file)
            rules.check_field(field, problem.constants)
            check_orientation(*span)
            data = {"gravity_field": field.identity, "orientation": identify(orientation_path())}
    return data
