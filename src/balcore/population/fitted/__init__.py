"""A population of quasars, fitted to a survey's targets by likelihood."""
