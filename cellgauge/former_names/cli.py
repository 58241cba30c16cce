"""`hil.cli`, which is now cellgauge.cli."""

from cellgauge.cli import main

if __name__ == "__main__":
    main()
