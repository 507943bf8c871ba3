"""Set the plain text in HTML and in LaTeX."""
