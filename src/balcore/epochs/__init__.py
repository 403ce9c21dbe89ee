"""The change of a quasar's troughs between epochs."""
