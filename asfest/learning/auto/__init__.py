"""The candidates of `auto`, the network that blends them, and how it is trained."""
