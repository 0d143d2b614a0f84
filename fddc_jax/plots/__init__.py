"""Pictures of orbits, spectra and runs."""
