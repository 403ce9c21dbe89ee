"""Ions, indices, the troughs that they find and the probability of one (§1, §5)."""
