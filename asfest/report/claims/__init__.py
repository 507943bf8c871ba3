"""Verdicts on the paper's eight claims."""
