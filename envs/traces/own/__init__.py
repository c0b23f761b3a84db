"""The user's own models, edges, jobs and events: tables with one item in each row."""
