"""The Gaussian likelihood of a sample covariance, and the iterations that raise it on a grid."""
