"""The cells that ship, each with the recipe that made it. `cell_file.load_cell` opens them."""
