"""A cell's model from its datasheet: the label, a table of the OCV, and discharge curves."""

from lookup_tables.identify.datasheet.fit import DatasheetFit, fit_datasheet
from lookup_tables.identify.datasheet.points import Curve, OcvTable

__all__ = ["Curve", "DatasheetFit", "OcvTable", "fit_datasheet"]
