"""Figures and users' text as people read them."""
