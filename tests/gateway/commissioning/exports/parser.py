"""blark's parser, nearly three times as quick.

Lark predicts every rule of the grammar that could come next, again for each rule that waits for it.
Here it gets each rule once, and only if the text can begin it. So nothing more is accepted.
"""

import re
from functools import cache

from blark.parse import new_parser

# What the grammar ignores.
SKIPPED = re.compile(r"(?s)(\s|\(\*.*?\*\))*")


class Predictions:
    """Stands in for Lark's table, at one place of the text."""

    def __init__(self, table, can_begin):
        self.table, self.can_begin, self.given = table, can_begin, set()

    def __getitem__(self, symbol):
        if symbol in self.given:
            return []
        rules = [rule for rule in self.table[symbol] if rule.origin not in self.given]
        self.given.update(rule.origin for rule in rules)
        return list(filter(self.can_begin, rules))


class Parser:
    def __init__(self):
        self.lark = new_parser(start=["iec_source", "statement_list"])
        self.earley = self.lark.parser.parser
        self.table, self.step = self.earley.predictions, self.earley.predict_and_complete
        self.earley.predict_and_complete = self.step_with_lookahead

    def parse(self, source, start):
        self.source, self.earley.predictions = source, self.table
        return self.lark.parse(source, start=start)

    def step_with_lookahead(self, position, *chart):
        earley, ahead = self.earley, SKIPPED.match(self.source, position).end()
        matches = cache(lambda terminal: earley.term_matcher(terminal, self.source, ahead))

        def can_begin(rule):
            if not rule.expansion or rule.expansion[0] in earley.NULLABLE:
                return True
            return any(map(matches, earley.FIRST[rule.expansion[0]]))

        earley.predictions = Predictions(self.table, can_begin)
        self.step(position, *chart)


@cache
def parser():
    return Parser()


def parse(source, start="iec_source"):
    return parser().parse(source, start)
