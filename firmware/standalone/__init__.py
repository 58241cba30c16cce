"""The gauge with no host: sensors in, switches out, and a state that survives a power cut."""
