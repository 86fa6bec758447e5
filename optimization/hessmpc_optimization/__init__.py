"""Decisions: the Pyomo models, their solvers, the planner and the controllers."""
