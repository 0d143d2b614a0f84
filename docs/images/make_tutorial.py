"""Make the tutorial's pictures, from its own problem."""

import re
from pathlib import Path

import fddc_jax as fddc

HERE = Path(__file__).parent

named, wishes = re.findall(r"```toml\n(.*?)```", (HERE.parent / "tutorial.md").read_text(), re.S)
first, baseline = (fddc.solve(fddc.parse_problem(text)) for text in (named, named + wishes))
fddc.plot_modes(fddc.find_modes(first)).savefig(HERE / "tutorial-modes.png", dpi=200)
fddc.plot_report(fddc.report(first)).savefig(HERE / "tutorial-eclipses.png", dpi=200)
fddc.plot_orbit(baseline).savefig(HERE / "tutorial-orbit.png", dpi=200)
