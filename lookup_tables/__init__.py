"""From measurements to the gauge's tables: logs, the cell model, its fit, and the table image."""
