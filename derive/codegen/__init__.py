"""Kernels: a description that belongs to no language, one mangler for names, and the Python targets."""
