"""One step of the march: its nodes, its memory of the past, and Newton's method."""
