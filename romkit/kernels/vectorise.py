"""Rewrites a scalar kernel so that it evaluates several entities at once, in the types of lanes.h.

FFCx writes one operation on each line, which is what lets a line-by-line rewrite work.
"""

import re

_ASSIGNMENT = re.compile(r"(?:(double|int|bool) )?(\w+(?:\[[^=]*\])?) (\+?=) (.*);")
_ARRAY = re.compile(r"double \w+\[")
_CHOICE = re.compile(r"(.+) \? (.+) : (.+)")
_CALL = re.compile(r"(\w+)\((.*)\)")
_COMPARISON = re.compile(r"(.+) (<=|>=|==|!=|<|>) (.+)")
_SMALL_NUMBER = re.compile(r"-?\d(\.[05])?")


def vectorise(body: str) -> str:
    """Return the C source of a library that exports the kernel with these statements as `evaluate`."""
    return f'#include "functions.h"\nKERNEL(evaluate) {{\n{statements(body)}\n}}\n'


def statements(body: str) -> str:
    """The statements alone."""
    return "\n".join(_statement(line.strip()) for line in body.splitlines())


def _statement(line: str) -> str:
    if _ARRAY.match(line):
        return "vec" + line.removeprefix("double")
    match = _ASSIGNMENT.fullmatch(line)
    if match is None:
        return line
    kind, name, operator, value = match.groups()
    if kind == "bool":
        return f"mask {name} = {_condition(value)};"
    return f"{'vec ' if kind else ''}{name} {operator} {_number(value)};"


def _condition(text: str) -> str:
    if match := _COMPARISON.fullmatch(text):
        return "IS(V({}) {} V({}))".format(*match.groups())
    return text.replace("&&", "&").replace("||", "|").replace("!", "~")


def _number(text: str) -> str:
    if match := _CHOICE.fullmatch(text):
        return f"choose({_condition(match[1])}, V({match[2]}), V({match[3]}))"
    if match := _CALL.fullmatch(text):
        function, arguments = match[1], match[2].split(", ")
        if function == "pow" and _SMALL_NUMBER.fullmatch(arguments[1]):
            return f"vec_power(V({arguments[0]}), {round(2 * float(arguments[1]))})"
        return f"vec_{function}({', '.join(f'V({each})' for each in arguments)})"
    return f"V({text})"
