"""Particles over the delay: the number of activities in the current segment."""
