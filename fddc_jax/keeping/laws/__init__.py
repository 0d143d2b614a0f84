"""The laws that choose a burn. Each is one file, listed in `io.station_keeping.LAWS`.

A law may import what `keeping` may.
"""
