"""From files and frames to a `Catch`, and the bundled data sets."""
