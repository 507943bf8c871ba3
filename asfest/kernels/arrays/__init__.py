"""Fits on any array, planar, dual-polarised or hybrid, written on its operators."""
