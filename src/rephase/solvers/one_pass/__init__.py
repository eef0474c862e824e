"""Methods that derive the phase from the magnitude without iterating."""
