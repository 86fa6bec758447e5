"""Hierarchical predictive control of a solar plant with a battery and a supercapacitor."""
