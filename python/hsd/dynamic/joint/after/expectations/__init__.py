"""What two equations predict for a row, in closed form and with exact derivatives. Start at `quantities`."""
