"""An array's errors of gain, phase and coupling: find them, undo them, and put them back."""
