"""The rules from which the fallback makes a plan."""
