"""Accelerations about the secondary, each behind `Force`."""
