"""`auto` on a perfect digital line, where the lags allow faster kernels and a finer blend."""
