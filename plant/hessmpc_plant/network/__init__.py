"""Local buses, each joined to the central bus by a link (Ye et al. 2016, section 2.4)."""
