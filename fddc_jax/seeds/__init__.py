"""First guesses: frozen orbits, periodic families and tori."""
