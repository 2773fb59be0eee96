def says(result, phrase):
    return any(phrase in warning for warning in result.warnings)
