"""What follows the fit of two equations: predictions, effects, responses and simulation."""
