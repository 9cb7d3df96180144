"""Many runs from one description: `grid` reads it, `cells` plans it, and `runner` carries it out."""
