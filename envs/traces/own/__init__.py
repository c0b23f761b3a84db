"""A user's own models, edges and jobs: plain tables with one thing a row."""
