"""The extended Kalman filter that estimates the state of charge (SOC)."""
