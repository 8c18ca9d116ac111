"""A client's event filter: which events it wants, and which of their fields."""

import fnmatch
import operator
from collections.abc import Callable
from typing import Any

from asyncua import ua

from gateway.opcua import limits
from gateway.opcua.events.event import Event
from gateway.opcua.stack.codec import Refusal
from gateway.opcua.stack.standard import with_subtypes

Status = ua.StatusCodes
Op = ua.FilterOperator

MAX_PATTERN = 200
WILDCARDS = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]"})


def _like(text: str, pattern: str) -> bool:
    shell_pattern = pattern[:MAX_PATTERN].translate(WILDCARDS).replace("[^", "[!")
    return fnmatch.fnmatchcase(text, shell_pattern)


def _of_type(event_type: ua.NodeId, wanted: Any) -> bool:
    standard = isinstance(wanted, ua.NodeId) and wanted.NamespaceIndex == 0
    return standard and event_type.Identifier in with_subtypes(wanted.Identifier)


# With the number of operands; None is two or more.
OPERATORS: dict[ua.FilterOperator, tuple[int | None, Callable[..., Any]]] = {
    Op.Equals: (2, operator.eq),
    Op.IsNull: (1, lambda value: value is None),
    Op.GreaterThan: (2, operator.gt),
    Op.LessThan: (2, operator.lt),
    Op.GreaterThanOrEqual: (2, operator.ge),
    Op.LessThanOrEqual: (2, operator.le),
    Op.Like: (2, _like),
    Op.Not: (1, lambda value: None if value is None else not value),
    Op.Between: (3, lambda value, low, high: low <= value <= high),
    Op.InList: (None, lambda value, *others: value in others),
    Op.And: (2, lambda a, b: False if False in (a, b) else a and b),
    Op.Or: (2, lambda a, b: True if True in (a, b) else None if None in (a, b) else False),
    Op.OfType: (1, _of_type),
    Op.BitwiseAnd: (2, operator.and_),
    Op.BitwiseOr: (2, operator.or_),
}

Operand = Callable[[Event, dict[int, Any]], Any]
"""Takes the event and the results of the elements worked out so far."""


class EventFilter:
    """Raises Refusal for a filter that cannot be followed."""

    def __init__(self, wish: object) -> None:
        if not isinstance(wish, ua.EventFilter):
            raise Refusal(Status.BadEventFilterInvalid)
        elements = wish.WhereClause.Elements
        operands = sum(len(element.FilterOperands) for element in elements)
        if not 0 < len(wish.SelectClauses) <= limits.MAX_SELECT_CLAUSES:
            raise Refusal(Status.BadEventFilterInvalid)
        if operands > limits.MAX_FILTER_OPERANDS:
            raise Refusal(Status.BadEventFilterInvalid)
        self.paths = [_path(clause) for clause in wish.SelectClauses]
        self._steps: dict[int, tuple[Callable[..., Any], list[Operand]]] = {}
        """The first element decides. Each comes after those that it refers to."""
        if elements:
            self._add_step(elements, 0, set())

    def passes(self, event: Event) -> bool:
        results: dict[int, Any] = {}
        for index, (function, operands) in self._steps.items():
            try:
                results[index] = function(*(operand(event, results) for operand in operands))
            except (TypeError, AttributeError):  # a missing field, or values that do not compare
                results[index] = None
        return results.get(0, True) is True

    def _add_step(
        self, elements: list[ua.ContentFilterElement], index: int, above: set[int]
    ) -> None:
        if index in above or index >= len(elements):
            raise Refusal(Status.BadFilterElementInvalid)
        if index in self._steps:
            return
        kind, given = elements[index].FilterOperator, elements[index].FilterOperands
        if kind not in OPERATORS:
            raise Refusal(Status.BadFilterOperatorUnsupported)
        count, function = OPERATORS[kind]
        if len(given) != (count or max(len(given), 2)):
            raise Refusal(Status.BadFilterOperandCountMismatch)
        for operand in given:
            if isinstance(operand, ua.ElementOperand):
                self._add_step(elements, operand.Index, above | {index})
        implied = [_field("EventType")] if kind == Op.OfType else []
        self._steps[index] = function, [*implied, *map(_operand, given)]


def _path(clause: ua.SimpleAttributeOperand) -> str:
    return "/".join(name.Name or "" for name in clause.BrowsePath)


def _operand(given: object) -> Operand:
    match given:
        case ua.ElementOperand(Index=index):
            return lambda _, results: results[index]
        case ua.LiteralOperand(Value=literal):
            value = _comparable(literal)
            return lambda _, __: value
        case ua.SimpleAttributeOperand():
            return _field(_path(given))
    raise Refusal(Status.BadFilterOperandInvalid)


def _field(path: str) -> Operand:
    return lambda event, _: _comparable(event.fields.get(path))


def _comparable(variant: ua.Variant | None) -> Any:
    value = variant.Value if variant else None
    return value.Text if isinstance(value, ua.LocalizedText) else value
