"""Tables, figures and plots of any slice of a cube."""
