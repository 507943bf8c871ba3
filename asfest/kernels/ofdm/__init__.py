"""Numerics over frequency, delay and time, for OFDM pilots."""
