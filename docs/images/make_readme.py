"""Make readme.png: the bundled quasi-DRO's orbit and spectrum, side by side."""

import io
from importlib.resources import files
from pathlib import Path

from PIL import Image

import fddc_jax as fddc

HEIGHT = 3.9  # inches

solution = fddc.solve(fddc.parse_problem((files(fddc) / "examples/dro-cr3bp.toml").read_text()))
panels = []
for plot, width in ((fddc.plot_orbit, 4.0), (fddc.plot_spectrum, 6.2)):
    figure, buffer = plot(solution), io.BytesIO()
    figure.suptitle("", visible=False)
    figure.set_size_inches(width, HEIGHT)
    figure.savefig(buffer, format="png", dpi=160)
    panels.append(Image.open(buffer))
orbit, spectrum = panels
sheet = Image.new("RGB", (orbit.width + spectrum.width, orbit.height))
sheet.paste(orbit)
sheet.paste(spectrum, (orbit.width, 0))
sheet.save(Path(__file__).with_name("readme.png"), optimize=True)
