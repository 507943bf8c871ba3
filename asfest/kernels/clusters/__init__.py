"""Clusters at continuous angles: their fit, and the two searches for their number and shapes."""
