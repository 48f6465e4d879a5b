"""How the members of statsmodels that do not apply are refused."""

from typing import NoReturn

BY_ROW = "with random effects the likelihood is no sum over rows. For robust errors, use bootstrap()."


def not_offered(name: str, reason: str) -> NoReturn:
    raise NotImplementedError(f"{name} does not apply to these models: {reason}")
