"""The testbed: targets, the serial link, the simulated plant, campaigns and reports."""

if __name__ == "hil":
    from cellgauge.own import on_import  # The one upward import: see docs/architecture.md.

    on_import(__name__)
