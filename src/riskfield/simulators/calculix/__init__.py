"""CalculiX's files: its decks, and its results in `.frd` and `.dat` files."""
