"""`auto` on OFDM pilots."""
