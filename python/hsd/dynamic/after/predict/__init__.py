"""What `predict` gives: the index and the probability of each row."""
