"""Compiling a system into a differentiable model of its reliability indices."""
