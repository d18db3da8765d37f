"""Frank-Wolfe by map-reduce, after chapter 3 of Armin Moharrer's thesis."""
