def says(result, phrase):
    return any(phrase in warning for warning in result.warnings)


def says_only(result, *phrases):
    """Unlike a search for one alarm, no new wording can disarm this."""
    return all(any(phrase in warning for phrase in phrases) for warning in result.warnings)
