"""Modules that release 0.1.0 had in `hil`. cellgauge.own adds this folder to that package."""
