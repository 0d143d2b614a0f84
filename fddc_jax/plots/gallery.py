"""All the pictures of a solution, as files."""

import os
from pathlib import Path

from fddc_jax.errors import InputError
from fddc_jax.io.solution import Solution
from fddc_jax.io.writers.names import as_file_part
from fddc_jax.plots.constellation import draw_constellation
from fddc_jax.plots.convergence import draw_convergence
from fddc_jax.plots.files import remove_if_ours, render
from fddc_jax.plots.orbit import draw_orbit
from fddc_jax.plots.spectrum import draw_spectrum
from fddc_jax.plots.subjects import solution_scene
from fddc_jax.runtime.atomic import require_writable, write_atomically

FORMATS = ("png", "pdf", "svg")


def save_plots(
    solution: Solution,
    directory: str | os.PathLike[str],
    format: str = "png",
    satellite: str | None = None,
    *,
    kernel: str | os.PathLike[str] | None = None,
) -> list[Path]:
    """Write the pictures, replacing earlier ones, and return the files.

    The orbit and the spectrum are the first satellite's. With `satellite`, all are of that one,
    and carry its name. `kernel` says where the result's planetary kernel is, if it has moved.
    """
    if not isinstance(solution, Solution):
        raise InputError("save_plots takes a Solution, from fddc.solve or fddc.load_solution.")
    if format not in FORMATS:
        raise InputError(f"The format {format!r} is unknown. Choose from {', '.join(FORMATS)}.")
    scene = solution_scene(solution, kernel)
    craft, folder = scene.craft(satellite), Path(directory).expanduser()
    require_writable(folder)
    crafts = scene.crafts if satellite is None else [craft]
    ending = f".{format}" if satellite is None else f"-{as_file_part(satellite)}.{format}"
    figures = {
        "orbit": draw_orbit(scene, craft),
        "spectrum": draw_spectrum(scene, craft),
        "convergence": draw_convergence(crafts),
    }
    if len(crafts) > 1:
        figures["constellation"] = draw_constellation(scene)
    # All are rendered before any is written, so that an interruption seldom leaves a mixed set.
    files = {folder / f"{name}{ending}": render(one, format) for name, one in figures.items()}
    for path, content in files.items():
        write_atomically(path, content)
    if len(scene.crafts) == 1:
        remove_if_ours(folder / f"constellation.{format}")
    return list(files)
