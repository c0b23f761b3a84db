"""Readers and conventions for the files of particular publishers."""
