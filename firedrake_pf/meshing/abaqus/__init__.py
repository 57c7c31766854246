"""Abaqus decks: from text to cards, from cards to parts, and from parts to a mesh with named groups."""
