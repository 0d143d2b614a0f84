"""Evenly sampled signals from the tables that people save."""
