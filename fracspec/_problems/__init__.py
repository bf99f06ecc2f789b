"""An equation on its way to a matrix: its statement and its reformulation."""
