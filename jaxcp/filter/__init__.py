"""The Kalman filter and smoother, and the three small systems that stand for a segment."""
