"""One reader for each file format. Each lists the numeric arrays of a file as `Variable`s."""
