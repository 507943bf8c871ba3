"""What a study holds: its outline, its result files, and the paired gains between its estimators."""
