"""One equation for each selection curve and population density, and their derivatives."""
