"""The model of a site, cut into parts. Importing it does not import Pyomo."""
