"""What users read beside the SOC: the display, energy, times, range and lifetime totals."""
