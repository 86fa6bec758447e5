"""Circuit models of the array and the stores: a plant that is not the controllers' own model."""
