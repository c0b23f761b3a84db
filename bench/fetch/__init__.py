"""Downloading public data into a folder that `--traces` can read."""

from bench.fetch.collect import fetch_all
from bench.fetch.items import Download, PublicDataset
from bench.fetch.sources import REFERENCE_DIFFERENCES, paper_sources

__all__ = ["REFERENCE_DIFFERENCES", "Download", "PublicDataset", "fetch_all", "paper_sources"]
