"""Gather finished work into the result files."""
