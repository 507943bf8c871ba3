"""What a real array does to a covariance, and how it is estimated from one recording."""
