"""From tables to the record of a `Catch`: raising, pooling, and the common mistakes."""
