"""What two equations predict for a row, with exact derivatives. Start at `quantities`."""
