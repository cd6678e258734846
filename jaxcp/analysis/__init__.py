"""The main job: choose a model, fit, detect and state the findings; keep a profile."""
