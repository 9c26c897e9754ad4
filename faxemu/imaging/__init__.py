"""A page as print, ground and pictures; and a page in black and white."""
