"""What a mission asks of its orbits: altitude, eclipses and coverage."""
