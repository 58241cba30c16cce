"""Fixed-point arithmetic and the CRC. Nothing here knows about batteries."""
