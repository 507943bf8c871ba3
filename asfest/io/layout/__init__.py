"""Which array of a file is the recording, and what each of its axes runs over."""
