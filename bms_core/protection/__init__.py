"""What protects the pack: checks of the readings, flags, power limits and balancing."""
