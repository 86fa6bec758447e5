"""One file for each part of a site. A new file here is all that a new rule needs."""
