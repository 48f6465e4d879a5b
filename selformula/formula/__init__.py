"""From text to tokens, a tree, terms and design matrices. Nothing here is ever passed to `eval`."""
