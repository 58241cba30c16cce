"""The cell model: the table image, and the Thevenin circuit that is read from it."""
