"""Draw sun-earth-l2.png, for systems.md."""

from pathlib import Path

import fddc_jax as fddc

problem = fddc.load_problem(Path(fddc.__file__).parent / "examples" / "sun-earth-l2.toml")
figure = fddc.plot_orbit(fddc.solve(problem))
figure.suptitle("")
figure.savefig(Path(__file__).with_name("sun-earth-l2.png"), dpi=130)
