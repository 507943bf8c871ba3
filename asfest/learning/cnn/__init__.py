"""The convolutional network, its inputs, and how it is trained."""
