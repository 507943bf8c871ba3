"""Networks, their training and their weights. Training needs torch, and an estimate does not."""
