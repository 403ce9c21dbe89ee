"""Text as people save it: what astropy's readers take, and what they cannot."""
