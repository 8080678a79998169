"""Tables, figures and plots of any slice of a cube. Start with `plotting` for figures, and `listing` for tables."""
