"""The groups of flags that several commands share. Each is declared once, and `--help` boxes it."""
