"""Files that jaxcp writes: saved models, detectors and profiles."""
