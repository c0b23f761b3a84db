"""Downloading public data into a folder that `--traces` can read."""

from bench.fetch.collect import fetch_all
from bench.fetch.items import Dataset, Download
from bench.fetch.sources import REFERENCE_DIFFERENCES, paper_sources

__all__ = ["REFERENCE_DIFFERENCES", "Dataset", "Download", "fetch_all", "paper_sources"]
