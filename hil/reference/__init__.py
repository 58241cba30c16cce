"""What the gauge is compared with: the same filter in floats, a textbook one, and a counter."""

from hil.reference.rivals import count_charge, textbook_ekf
from hil.reference.twin import float_tables, reference

__all__ = ["count_charge", "float_tables", "reference", "textbook_ekf"]
