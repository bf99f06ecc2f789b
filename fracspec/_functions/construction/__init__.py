"""From a number or a callable to series in pieces."""
