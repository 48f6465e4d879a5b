"""From tables to a `Catch`: raising, pooling, and the common mistakes."""
