"""Downloading the paper's data into the layout of `--traces`."""

from bench.fetch.collect import fetch_all
from bench.fetch.sources import Download, Source, paper_sources

__all__ = ["Download", "Source", "fetch_all", "paper_sources"]
