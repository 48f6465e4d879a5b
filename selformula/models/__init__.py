"""The statsmodels classes, their results, and the other things that users hold. All are thin, and call down."""

# Each registers what it holds, so that any saved record can be opened.
from selformula.models import classes, comparison  # noqa: F401
