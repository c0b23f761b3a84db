"""Draws figures from tables. Nothing here runs a scheduler or changes pyplot's state."""

from plots.files import save_figure
from plots.panels import Panel, draw_panels
from plots.style import Style, numbered_styles, scheduler_styles

__all__ = ["Panel", "Style", "draw_panels", "numbered_styles", "save_figure", "scheduler_styles"]
