"""The one driver of every method: step sizes, outputs, peaks, switches and events.

It is written in the Python that numba takes, and does not import numba: it also runs as it stands.
"""
