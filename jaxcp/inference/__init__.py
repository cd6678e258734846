"""The public verbs: the likelihoods, `fit`, `detect`, `Detector` and `Monitor`."""
