"""Numbers of a study in the words that ``status`` and the report share."""

# The words for the trust in an earlier study, each with the least trust that it stands for.
_TRUST_IN_WORDS = (
    (0.85, "trusted, since it agrees with the results so far"),
    (0.3, "partly trusted, since the results so far neither bear it out nor rule it out"),
    (0.1, "little trusted, since it fits the results so far poorly"),
    (0.0, "not trusted, since it does not predict this study's results"),
)


def trust_in_words(trust: float, results: int) -> str:
    if results < 2:  # trust goes by the order of the results
        return "taken on trust until there are results to check it by" if trust else "of no use in ranking this space"
    return next(words for least, words in _TRUST_IN_WORDS if trust >= least)
