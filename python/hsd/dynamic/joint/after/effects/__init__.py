"""`margeff`, `margins` and `treatment_effects` of two equations."""
