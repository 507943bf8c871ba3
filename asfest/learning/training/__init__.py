"""The training loop that every network shares. It needs torch."""
