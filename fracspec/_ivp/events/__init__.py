"""Events, and the zeros that locate them."""
