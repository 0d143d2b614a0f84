"""Modes, residuals and the solver loop."""
