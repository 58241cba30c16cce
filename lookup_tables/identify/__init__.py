"""Identification: fit a cell's model, and its error, to cycler logs."""

from lookup_tables.identify.fit import STEPS, Fit, identify
from lookup_tables.identify.recipe import Entry, Recipe, read_recipe, recipe_for
from lookup_tables.identify.records import Source
from lookup_tables.identify.trust import Trust, assess

__all__ = [
    "STEPS",
    "Entry",
    "Fit",
    "Recipe",
    "Source",
    "Trust",
    "assess",
    "identify",
    "read_recipe",
    "recipe_for",
]
