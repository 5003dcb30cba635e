"""`fuzzyjax derive`."""

import argparse

from ..checking.derivation.as_code import program
from ..checking.derivation.as_latex import appendix
from ..study.design import own_code


def run(options: argparse.Namespace) -> int:
    request = own_code.family(options.family, own_code.load(options.code)), options.observed, options.order
    print(appendix(*request) if options.language == "latex" else program(*request, options.language), end="")
    return 0
