"""The ways to refine a peak, by name."""

from fddc_jax.spectrum.refiners.base import Refiner
from fddc_jax.spectrum.refiners.collocation import Collocation
from fddc_jax.spectrum.refiners.naff import Naff

REFINERS: dict[str, Refiner] = {"naff": Naff(), "collocation": Collocation()}
