"""From the parts of a site to a Pyomo model, and from that to cached matrices."""
