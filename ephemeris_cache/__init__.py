"""Moon-centred Chebyshev tables of the Earth and the Sun."""
