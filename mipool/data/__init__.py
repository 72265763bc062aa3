"""Checked tables, blocks of data sets and frozen designs.

Only this package touches patsy or formulaic.
"""

from mipool.data.block import Block, Fills, block_size
from mipool.data.column import Column
from mipool.data.condition import Condition
from mipool.data.derived.variables import DerivedVariable, derive, find_derived
from mipool.data.formula.design import Design
from mipool.data.formula.expression import Expression
from mipool.data.formula.python_code import quote
from mipool.data.formula.scope import Scope
from mipool.data.formula.text import column_named, split_formula
from mipool.data.frame import as_frame
from mipool.data.grouping import Grouping
from mipool.data.layout import Layout
from mipool.data.misread import inspect
from mipool.data.roles import Estimating, Roles, RowScores, as_names
from mipool.data.survey import Survey, as_survey
from mipool.data.survey_design import SurveyDesign
from mipool.data.table import Table

__all__ = [
    "Block",
    "Column",
    "Condition",
    "DerivedVariable",
    "Design",
    "Estimating",
    "Expression",
    "Fills",
    "Grouping",
    "Layout",
    "Roles",
    "RowScores",
    "Scope",
    "Survey",
    "SurveyDesign",
    "Table",
    "as_frame",
    "as_names",
    "as_survey",
    "block_size",
    "column_named",
    "derive",
    "find_derived",
    "inspect",
    "quote",
    "split_formula",
]
