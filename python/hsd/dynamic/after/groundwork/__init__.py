"""What all results after a fit stand on: the people to whom a model is applied, and their probabilities and errors."""
