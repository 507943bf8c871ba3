"""The results in sentences and tables, as plain text."""
