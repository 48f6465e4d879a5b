"""Records to and from versioned JSON."""
