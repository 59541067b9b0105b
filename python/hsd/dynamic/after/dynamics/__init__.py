"""What `dynamics`, `transitions` and `wage_share` give: how one period's outcome bears on the next."""
