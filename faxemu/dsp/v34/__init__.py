"""V.34 in half-duplex operation, as T.30 Annex F uses it."""
