"""What `simulate`, `runs` and `response` give: draws of whole outcome paths, and expected counts over them."""
