"""Simulated PMUs against a running service."""
