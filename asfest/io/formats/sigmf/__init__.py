"""SigMF recordings, collections and archives.

The `sigmf` package is not used: it mixes up the recordings of an archive, and ignores the spatial extension.
"""
