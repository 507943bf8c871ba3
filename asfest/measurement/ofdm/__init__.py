"""OFDM pilots: their checks, their preparation, and the Dataset of a channel estimate."""
