"""Ways of writing a formula that mean one thing in R or Stata, and another in Python."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager

from mipool.data.column import Column
from mipool.data.formula.python_code import Code, quoted
from mipool.data.table import Table
from mipool.errors import DataError, listing

_QUOTED = re.compile(r"""(["'])(?:\\.|(?!\1).)*\1|`[^`]*`""")
_CALL = re.compile(r"(?<=[\w\]])\([^()]*\)|\[[^][]*\]|\{[^{}]*\}")
_GROUP = re.compile(r"\(([^()]*)\)")

_POWER = "Write a power as I(x**2), and all interactions of two terms as (a + b + c)**2."
_MISLEADING = {
    r"\|": (
        "has a bar, as for R's random effects. Write (1 + t | g) as mixedlm(..., groups='g', "
        "re_formula='1 + t'). For 'or', write I(a | b)."
    ),
    r"#": "has Stata's #. Write a#b as a:b, and a##b as a*b.",
    r"(\w|\(\s*\w+\s*\))\s*(\*\*|\^)": f"has a power of one term, which is not a square. {_POWER}",
}
_FOREIGN = {
    r"\b(as\.)?(factor|ordered|relevel)\(": "Write a factor as C(g), or C(g, Treatment('a')).",
    r"(?<![\w.])(i|ib\d+|c)\.\w": "Write Stata's i.g as C(g), and c.x as x.",
    r"\b(offset|strata|cluster|weights)\(": "Give that as an argument, as in offset='column'.",
    r"\bcbind\(": "Write the outcome as 'successes + failures', with a binomial glm.",
    r"(?<![\w.])(log|log2|log10|log1p|exp|sqrt)\(": "Write NumPy's functions, as in np.log(x).",
    r"(?<![\w.])(ns|rcs|s|poly)\(": "Write a curve as cr(x, df=3, constraints='center').",
    r"\bifelse\(": "Write np.where(condition, a, b).",
    r"%in%": "Write g.isin(['a', 'b']).",
    r"(^|\+)\s*\.\s*($|[-+])": "Name each predictor, as in ' + '.join(columns).",
    r"\^": _POWER,
}
_ABOUT_MISSING = re.compile(r"\b(isna|notna|isnull|notnull|isnan|fillna|nan_to_num)\(")


def outside_calls(text: str) -> str:
    """The formula's own syntax: the text without strings or the arguments of functions."""
    text, before = _QUOTED.sub("_", text), None
    while text != before:
        before, text = text, _CALL.sub("_", text)
        if text == before:  # set the innermost groups aside, in case a call holds them
            text = _GROUP.sub("\0\\1\1", text)
    return text.replace("\0", "(").replace("\1", ")")


def refuse_arithmetic(outcome: str) -> None:
    """Refuse an outcome such as `y - baseline`, in which a formula would drop the second term."""
    if re.search(r"[-*/^]", outside_calls(outcome)):
        raise DataError(
            f"Outside I(), the signs in the outcome {outcome!r} are not arithmetic. Write "
            f'I({outcome.replace("^", "**")}), or for a column with that name Q("{outcome}").'
        )


@contextmanager
def translating(text: str) -> Iterator[None]:
    """Refuse syntax that would mislead, and explain an error that another language's caused."""
    for pattern, advice in _MISLEADING.items():
        if re.search(pattern, outside_calls(text)):
            raise DataError(f"The formula {text!r} {advice}")
    try:
        yield
    except DataError as error:
        for pattern, advice in _FOREIGN.items():
            found = re.search(pattern, _QUOTED.sub("_", text))
            # An unknown column may have nothing to do with a function that does exist.
            if found and (not isinstance(error, KeyError) or _names(error, found[0])):
                cause = str(error).partition(". ")[0].rstrip(".")
                raise type(error)(f"{cause}. A formula is Python. {advice}") from error
        raise


def _names(error: Exception, written: str) -> bool:
    unknown = re.search(r"no column '([^']*)'", str(error))
    return not unknown or unknown[1].split(".")[0] == re.split(r"[.(]", written)[0]


def review(code: Code, table: Table) -> None:
    """Refuse or warn of operators that Python reads otherwise than their writer would."""
    text = code.text.strip()
    if code.plain:
        return
    if _ABOUT_MISSING.search(text) and (incomplete := table.incomplete(code.columns)):
        raise DataError(
            f"The term {text} is evaluated after {listing(incomplete)} is imputed, when nothing is "
            "missing. To use what was observed, make the term a column of the data first."
        )
    for node in ast.walk(ast.parse(text, mode="eval")):
        match node:
            case ast.BinOp(op=ast.BitXor()) if not _is_logical(node, table):
                raise DataError(f"In {text}, ^ is Python's exclusive or. {_POWER}")
            case ast.BinOp(left, ast.Add(), right) if all(
                _is_logical(side, table, numbers=False) for side in (left, right)
            ):
                table.notes.warn(
                    f"In {text}, the sum of two conditions is their 'or', and not a count. To "
                    "count them, write 1*(a > 0) + 1*(b > 0); for 'or', use |."
                )
            case ast.UnaryOp(ast.Invert(), operand) if (
                column := _column(operand, table)
            ) and column.kind == "number":
                raise DataError(
                    f"In {text}, ~ turns the numbers 0 and 1 into -1 and -2. Write "
                    f"({ast.unparse(operand)} == 0)."
                )
            case ast.Compare(left, _, others) if any(
                _is_bare_conjunction(side, text) for side in (left, *others)
            ):
                raise DataError(
                    f"In {text}, & and | bind more tightly than a comparison. Put each comparison "
                    "in brackets, as in (a == 1) & (b > 2)."
                )


def _column(node: ast.expr, table: Table) -> Column | None:
    name = node.id if isinstance(node, ast.Name) else quoted(node)
    return table[name] if name is not None and str(name) in table else None


def _is_logical(node: ast.expr, table: Table, numbers: bool = True) -> bool:
    """Whether it is known to be True or False or, with `numbers`, 0 or 1."""
    match node:
        case ast.Compare() | ast.Call(ast.Attribute(attr="isin" | "between" | "contains")):
            return True
        case ast.UnaryOp(ast.Invert(), operand):
            return _is_logical(operand, table, numbers)
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            return _is_logical(left, table, numbers) and _is_logical(right, table, numbers)
    column = _column(node, table)
    return column is not None and (column.kind == "bool" or (numbers and column.is_indicator))


def _is_bare_conjunction(node: ast.expr, text: str) -> bool:
    if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.BitAnd | ast.BitOr):
        return False
    line = text.encode().splitlines()[node.lineno - 1]
    before, after = line[: node.col_offset].rstrip(), line[node.end_col_offset :].lstrip()
    return not (before.endswith(b"(") and after.startswith(b")"))
