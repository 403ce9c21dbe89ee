"""Mock quasars, troughs, surveys and universes."""
