"""The Pyomo models, and the way from a problem through them to matrices."""
