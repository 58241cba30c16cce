"""What the gauge learns beside the filter: capacity, sensor offset and resistance."""
