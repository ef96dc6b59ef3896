"""Bonds: their daily values, and what stress does to those that are held."""
