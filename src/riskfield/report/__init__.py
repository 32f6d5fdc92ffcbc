"""A result as terminal text, figures and a web page."""
