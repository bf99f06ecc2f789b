"""From integral equations to matrices: Galerkin's method and collocation."""
