"""`auto` on panels and hybrid arrays: likelihood steps, and the network that blends them."""
