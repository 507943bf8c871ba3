"""Non-negative least squares over the paper's dictionary of pulses."""
