"""The unabsorbed continuum (§4): a model's interface, and the models."""
