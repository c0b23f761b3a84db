"""Reusing results safely: a cache whose keys cover the code and the data behind each value."""
