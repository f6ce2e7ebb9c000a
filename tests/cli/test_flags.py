from ivlab.cli.flags import described_arguments


def documented():
    """A summary.

    Args:
        level: A share, such as
            this: 0.95.

            It has a second paragraph.
        m0, m1:
            Two at once.

    Returns:
        level: Not an argument.

    Examples:
        >>> {"m0": 1}
        {'m0': 1}
    """


def test_help_comes_from_the_args_section_alone():
    assert described_arguments(documented) == {
        "level": "A share, such as this: 0.95. It has a second paragraph.",
        "m0": "Two at once.",
        "m1": "Two at once.",
    }
