"""The classical spectra: the scans' noise floor and defaults, Burg's recursion, and MUSIC."""
