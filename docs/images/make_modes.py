"""Make modes.png: the labelled spectrum of the bundled 9:2 halo orbit, once corrected."""

from importlib.resources import files
from pathlib import Path

import fddc_jax as fddc

solution = fddc.solve(fddc.parse_problem((files(fddc) / "examples/nrho.toml").read_text()))
figure = fddc.plot_modes(fddc.find_modes(solution))
figure.suptitle("", visible=False)
figure.savefig(Path(__file__).with_name("modes.png"), dpi=150)
