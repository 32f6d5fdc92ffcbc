"""Readers: each takes a response from the files of a finished run, in one format."""
