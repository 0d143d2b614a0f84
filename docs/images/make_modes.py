"""Make modes.png: the labelled spectrum of the bundled 9:2 halo orbit, once corrected."""

import io
from importlib.resources import files
from pathlib import Path

from PIL import Image

import fddc_jax as fddc

solution = fddc.solve(fddc.parse_problem((files(fddc) / "examples/nrho.toml").read_text()))
report = fddc.find_modes(solution)
print(report)
figure = fddc.plot_modes(report)
figure.suptitle("", visible=False)
figure.savefig(drawn := io.BytesIO(), dpi=130)
# A palette makes the file a third of the size.
picture = Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
picture.save(Path(__file__).with_name("modes.png"), optimize=True)
