"""The control of the march: errors, step sizes, singular points, and when to give up."""
