"""What equipment costs, and the arithmetic of sizing it."""
