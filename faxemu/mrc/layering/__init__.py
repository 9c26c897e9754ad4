"""The choice of layers for a grey or colour page: masks, inks, stripes and images."""
