"""The main job as users call it: what `analysis` finds, shown as `report` shows it."""
