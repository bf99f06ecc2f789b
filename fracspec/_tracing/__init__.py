"""Numbers that pass through a user's callable and come out with their derivatives."""
