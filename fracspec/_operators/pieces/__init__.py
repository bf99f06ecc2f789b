"""What an operator carries from one piece of a function to another."""
