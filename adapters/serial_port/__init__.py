"""Serial links: framed, for firmware of the user's own, and text, for bench instruments."""
