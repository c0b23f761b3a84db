"""Downloading the paper's data and the zones' into the layout of `--traces`."""

from bench.fetch.collect import fetch_all
from bench.fetch.items import Dataset, Download
from bench.fetch.sources import paper_sources

__all__ = ["Dataset", "Download", "fetch_all", "paper_sources"]
