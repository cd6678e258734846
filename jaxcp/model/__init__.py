"""Systems, constrained parameters, hazards and simulation."""
