"""Whole models: rules repeated over cells and time steps, their bounds, simulation and solving."""
