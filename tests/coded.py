"""Pick a result's warnings by their codes."""


def coded(code, result):
    return [warning for warning in result.warnings if warning.code == code]


def codes(result):
    return [warning.code for warning in result.warnings]
