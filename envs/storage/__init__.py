"""Instance and decisions files."""
