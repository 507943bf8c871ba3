"""The learned prior of `auto` on OFDM pilots, and its training."""
