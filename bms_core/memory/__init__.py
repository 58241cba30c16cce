"""What the gauge keeps over a restart."""
