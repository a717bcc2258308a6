"""Comparisons of methods, and the figures of the paper."""
