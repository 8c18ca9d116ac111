"""Runs Structured Text from blark's parse tree, as strictly as a PLC would.

An unknown name, an index out of bounds, an overflow and an assignment across types all fail.
"""

import copy
import operator
import re
from functools import cache

from lark import Token, Tree

from tests.gateway.commissioning.exports.parser import parse


class Word(int):
    """A bit string, which takes no arithmetic."""


ZEROS = {"BOOL": False, "WORD": Word(), "LREAL": 0.0}
RANGES = {
    "USINT": range(2**8),
    "INT": range(-(2**15), 2**15),
    "UINT": range(2**16),
    "LINT": range(-(2**63), 2**63),
}
LOGIC = {"AND": operator.and_, "OR": operator.or_, "XOR": operator.xor}
COMPARISONS = {"=": operator.eq, "<>": operator.ne}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
ARITHMETIC |= {"/": operator.floordiv, "MOD": operator.mod}
# By name: the types of the arguments, and the function.
STANDARD = {
    "WORD_TO_LINT": ((Word,), int),
    "WORD_TO_INT": ((Word,), int),
    "LINT_TO_LREAL": ((int,), float),
    "SHR": ((Word, int), lambda word, n: Word(word >> n)),
    "ROL": ((Word, int), lambda word, n: Word((word << n | word >> 16 - n) & 0xFFFF)),
    "EXPT": ((float, int), operator.pow),
    "CONCAT": ((bytes, bytes), operator.add),
    "MID": ((bytes, int, int), lambda text, length, at: text[at - 1 : at - 1 + length]),
}
DECODING = r"(?: data\.[^;]*;)+"
IDENTIFIER = re.compile("[A-Za-z](_?[A-Za-z0-9])*")


class Exit(Exception):
    pass


@cache
def parsed(declaration):
    """Piece by piece, since the parser is slow and exports have most pieces in common."""
    statements = re.findall(DECODING, declaration)
    frame = re.sub(DECODING, " EXIT;", declaration)
    tree = parse(frame).children[0]
    holes = [each for each in tree.iter_subtrees_topdown() if each.data == "exit_statement"]
    for hole, run in zip(holes, statements, strict=bool(statements)):
        hole.set("statement_list", [statement(each) for each in re.findall("[^;]+;", run)])
    return tree


@cache
def statement(source):
    return parse(source, "statement_list")


def parts(tree):
    return [child for child in tree.children if child is not None]


def text(tree):
    return str(next(tree.scan_values(lambda value: isinstance(value, Token))))


def declared(tree):
    """The name and the type of each variable."""
    found = []
    for each in tree.iter_subtrees_topdown():
        if each.data.endswith(("_init_decl", "element_declaration", "var_decl")):
            names, kind = parts(each)
            found += [(text(n) if isinstance(n, Tree) else str(n), kind) for n in parts(names)]
    check_names([name for name, _ in found])
    return found


def check_names(names):
    assert all(map(IDENTIFIER.fullmatch, names)), names
    assert len({name.lower() for name in names}) == len(names), names


def store(holder, key, value):
    assert type(holder[key]) is type(value), (key, holder[key], value)
    if isinstance(value, dict):
        for member in holder[key].keys() | value.keys():
            store(holder[key], member, value[member])
    else:
        holder[key] = value


class Plc:
    def __init__(self, source):
        self.types, self.functions, self.constants = {}, {}, {}
        # A comment with the start of another in it stays, and fails below.
        code = re.sub(r"\(\*((?!\(\*|\*\)|/\*|//|{).)*\*\)", "", source, flags=re.DOTALL)
        pattern = r"^TYPE .*?^END_TYPE|^FUNCTION .*?^END_FUNCTION|^VAR_GLOBAL.*?^END_VAR"
        pieces = re.split(f"({pattern})", code, flags=re.DOTALL | re.MULTILINE)
        assert not "".join(pieces[::2]).strip()
        names = []
        for tree in (parsed(" ".join(piece.split())) for piece in pieces[1::2]):
            if tree.data == "global_var_declarations":
                for name, kind in declared(tree):
                    names.append(name)
                    self.constants[name] = self.value(parts(kind)[-1], {})
            else:
                names.append(text(tree))
                table = self.functions if tree.data == "function_declaration" else self.types
                table[text(tree)] = tree
        check_names(names)
        self.declared = cache(lambda name: declared((self.types | self.functions)[name]))

    def new(self, kind):
        if isinstance(kind, Tree):
            if array := next(kind.find_data("array_specification"), None):
                bounds, element = parts(array)
                low, high = (self.value(bound, {}) for bound in parts(bounds))
                return dict.fromkeys(range(low, high + 1), self.new(element))
            kind = text(kind)
        if kind in self.types:
            return {name: self.new(member) for name, member in self.declared(kind)}
        return 0 if kind in RANGES else b"" if kind == "STRING" else ZEROS[kind]

    def call(self, name, *arguments):
        if name in STANDARD:
            types, function = STANDARD[name]
            assert tuple(map(type, arguments)) == types, (name, arguments)
            return function(*arguments)
        _, returns, *sections, body = parts(self.functions[name])
        scope = {variable: self.new(kind) for variable, kind in self.declared(name)}
        scope[name] = self.new(returns)
        passed = [
            (variable, section.data == "input_output_declarations")
            for section in sections
            if section.data.startswith("input")
            for variable, _ in declared(section)
        ]
        for (variable, by_reference), argument in zip(passed, arguments, strict=True):
            if by_reference:
                assert scope[variable].keys() == argument.keys()
                scope[variable] = argument
            else:
                store(scope, variable, copy.deepcopy(argument))
        self.run(body, scope)
        return scope[name]

    def run(self, tree, scope):
        match tree.data, parts(tree):
            case "statement_list" | "case_element_statement_list" | "else_clause", statements:
                for statement in statements:
                    self.run(statement, scope)
            case "assignment_statement", [target, _, value]:
                store(*self.place(target, scope), self.value(value, scope))
            case "if_statement", [condition, *branches]:
                chosen = {True: branches[:1], False: branches[1:]}[self.value(condition, scope)]
                self.run(Tree("statement_list", chosen), scope)
            case "case_statement", [selector, cases, *otherwise]:
                table = {
                    self.value(label, scope): [body] for label, body in map(parts, parts(cases))
                }
                chosen = table.get(self.value(selector, scope), otherwise)
                self.run(Tree("statement_list", chosen), scope)
            case "for_statement", [counter, first, last, body]:
                self.loop(counter, self.value(first, scope), self.value(last, scope), body, scope)
            case "exit_statement", _:
                raise Exit
            case _:
                raise NotImplementedError(tree.pretty())

    def loop(self, counter, first, last, body, scope):
        for count in range(first, last + 1):
            store(scope, text(counter), count)
            try:
                self.run(body, scope)
            except Exit:
                break

    def place(self, tree, scope):
        holder, key = scope, text(tree)
        for step in parts(tree)[1:]:
            is_index = step.data == "subscript_list"
            holder, key = holder[key], self.value(step, scope) if is_index else text(step)
        return holder, key

    def value(self, tree, scope):
        if tree.data in LITERALS:
            return LITERALS[tree.data](parts(tree)[-1])
        match tree.data, parts(tree):
            case "variable_name" | "multi_element_variable", _:
                return operator.getitem(*self.place(tree, scope))
            case "function_call", [name, *arguments]:
                return self.call(text(name), *(self.value(each, scope) for each in arguments))
            case "bracketed_array_initialization", _:
                return structures(tree)
            case "unary_expression", [sign, operand]:
                return {"-": operator.neg, "NOT": operator.not_}[sign](self.value(operand, scope))
            case "integer_literal" | "bit_string_literal", [_, number]:
                return self.value(number, scope)
            case _, [first, *rest]:
                result = self.value(first, scope)
                for sign, operand in zip(rest[::2], rest[1::2], strict=True):
                    result = operate(result, sign, self.value(operand, scope))
                return result


def operate(left, sign, right):
    assert type(left) is type(right), (left, sign, right)
    if sign in COMPARISONS:
        return COMPARISONS[sign](left, right)
    if sign in LOGIC:
        assert type(left) in (bool, Word)
        return type(left)(LOGIC[sign](left, right))
    result = ARITHMETIC[sign](left, right)
    assert type(left) is float or (type(left) is int and result in RANGES["LINT"])
    return result


def structures(tree):
    """From the tokens, since blark may take `(a := 1, b := 2)` for an array within `a`."""
    words = list(tree.scan_values(lambda token: token not in (None, ":=")))
    found = []
    for name, number in zip(words[::2], words[1::2], strict=True):
        if name == words[0]:
            found.append({})
        found[-1][str(name)] = int(number)
    return found


def string(literal):
    return re.sub(rb"\$(..)", lambda code: bytes([int(code[1], 16)]), literal[1:-1].encode())


LITERALS = {
    "integer": int,
    "signed_integer": int,
    "hex_integer": lambda digits: Word(digits, 16),
    "real_literal": float,
    "string_literal": string,
    "true": lambda _: True,
    "false": lambda _: False,
}
